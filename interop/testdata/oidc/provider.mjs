// A real OpenID Connect provider on loopback, for the tests of token users. Any name signs in, with any password.
// Usage: node provider.mjs CERTIFICATE KEY CONSOLE_URL. It prints its own URL once it listens.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import Provider from "oidc-provider";

const [certificate, key, consoleURL] = process.argv.slice(2);
const server = createServer({ cert: readFileSync(certificate), key: readFileSync(key) }).listen(0, "127.0.0.1");
await once(server, "listening");
const host = `localhost:${server.address().port}`;

const signingKey = (type, options) => generateKeyPairSync(type, options).privateKey.export({ format: "jwk" });
const profile = (subject) => ({ name: `${subject} Guest`, "wlcg.groups": ["/optics"] });

const provider = new Provider(`https://${host}`, {
  jwks: { keys: [signingKey("rsa", { modulusLength: 2048 }), signingKey("ec", { namedCurve: "P-256" })] },
  cookies: { keys: [randomUUID()] },
  clients: [{
    client_id: "gridshare",
    token_endpoint_auth_method: "none",
    grant_types: ["authorization_code", "refresh_token", "urn:ietf:params:oauth:grant-type:device_code"],
    redirect_uris: [`${consoleURL}/sign-in/from/${host}`],
  }],
  claims: { openid: ["sub"], profile: ["name", "wlcg.groups"], email: ["email", "email_verified"] },
  findAccount: (_, subject) => ({ accountId: subject, claims: () => ({ sub: subject, ...profile(subject) }) }),
  extraTokenClaims: (_, token) => profile(token.accountId),
  features: {
    deviceFlow: { enabled: true },
    revocation: { enabled: true },
    // ID tokens are signed with RS256, and access tokens with ES256.
    resourceIndicators: {
      getResourceServerInfo: (_, audience) => ({ audience, scope: "profile", accessTokenFormat: "jwt", jwt: { sign: { alg: "ES256" } } }),
    },
  },
});
server.on("request", provider.callback());
console.log(`listening at ${provider.issuer}`);
process.stdin.on("end", () => process.exit()).resume();
