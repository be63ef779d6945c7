import java.io.FileReader;
import java.io.IOException;
import java.io.StringReader;
import java.io.StringWriter;
import java.math.BigInteger;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyStore;
import java.security.PrivateKey;
import java.security.SecureRandom;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Date;
import java.util.List;
import javax.net.ssl.KeyManagerFactory;
import javax.net.ssl.SSLContext;
import javax.net.ssl.TrustManagerFactory;
import org.bouncycastle.asn1.ASN1ObjectIdentifier;
import org.bouncycastle.asn1.DERSequence;
import org.bouncycastle.asn1.pkcs.PrivateKeyInfo;
import org.bouncycastle.asn1.x500.X500Name;
import org.bouncycastle.asn1.x500.X500NameBuilder;
import org.bouncycastle.asn1.x500.style.BCStyle;
import org.bouncycastle.cert.X509CertificateHolder;
import org.bouncycastle.cert.X509v3CertificateBuilder;
import org.bouncycastle.cert.jcajce.JcaX509CertificateConverter;
import org.bouncycastle.openssl.PEMKeyPair;
import org.bouncycastle.openssl.PEMParser;
import org.bouncycastle.openssl.jcajce.JcaPEMKeyConverter;
import org.bouncycastle.openssl.jcajce.JcaPEMWriter;
import org.bouncycastle.operator.jcajce.JcaContentSignerBuilder;
import org.bouncycastle.pkcs.PKCS10CertificationRequest;

/** A proxy file: a certificate, its key, and the chain down to the user's own certificate. */
class Credential {
    private static final ASN1ObjectIdentifier PROXY_CERT_INFO = new ASN1ObjectIdentifier("1.3.6.1.5.5.7.1.14");
    private static final ASN1ObjectIdentifier INHERIT_ALL = new ASN1ObjectIdentifier("1.3.6.1.5.5.7.21.1");

    private final List<X509Certificate> chain = new ArrayList<>();
    private PrivateKey key;

    Credential(String file) throws Exception {
        try (var pem = new PEMParser(new FileReader(file))) {
            for (Object item; (item = pem.readObject()) != null; ) {
                if (item instanceof X509CertificateHolder certificate) {
                    chain.add(new JcaX509CertificateConverter().getCertificate(certificate));
                } else {
                    var info = item instanceof PEMKeyPair pair ? pair.getPrivateKeyInfo() : (PrivateKeyInfo) item;
                    key = new JcaPEMKeyConverter().getPrivateKey(info);
                }
            }
        }
    }

    /** Returns TLS that presents the whole chain, and trusts the CAs in SSL_CERT_FILE. */
    SSLContext tls() throws Exception {
        var store = KeyStore.getInstance("JKS");
        store.load(null, null);
        try (var file = Files.newInputStream(Path.of(System.getenv("SSL_CERT_FILE")))) {
            for (var ca : CertificateFactory.getInstance("X.509").generateCertificates(file)) {
                store.setCertificateEntry("ca" + store.size(), ca);
            }
        }
        var trust = TrustManagerFactory.getInstance("PKIX");
        trust.init(store);

        store.setKeyEntry("proxy", key, new char[0], chain.toArray(X509Certificate[]::new));
        var keys = KeyManagerFactory.getInstance("SunX509");
        keys.init(store, new char[0]);

        var context = SSLContext.getInstance("TLS");
        context.init(keys.getKeyManagers(), trust.getTrustManagers(), null);
        return context;
    }

    /** Signs an RFC 3820 proxy over the key in a certificate request, and returns it with its chain. */
    String signProxy(String request, Duration lifetime) throws Exception {
        var parsed = (PKCS10CertificationRequest) new PEMParser(new StringReader(request)).readObject();
        var serial = new BigInteger(62, new SecureRandom()).add(BigInteger.ONE);
        var issuer = X500Name.getInstance(chain.get(0).getSubjectX500Principal().getEncoded());
        var subject = new X500NameBuilder();
        for (var name : issuer.getRDNs()) {
            subject.addMultiValuedRDN(name.getTypesAndValues());
        }
        subject.addRDN(BCStyle.CN, serial.toString());

        var now = Instant.now();
        var proxy = new X509v3CertificateBuilder(issuer, serial, Date.from(now.minusSeconds(300)),
                Date.from(now.plus(lifetime)), subject.build(), parsed.getSubjectPublicKeyInfo())
            .addExtension(PROXY_CERT_INFO, true, new DERSequence(new DERSequence(INHERIT_ALL)))
            .build(new JcaContentSignerBuilder("SHA256withRSA").build(key));
        return pem(proxy) + pem(chain.toArray());
    }

    /** Writes certificates, keys or requests as PEM. */
    static String pem(Object... items) throws IOException {
        var text = new StringWriter();
        try (var writer = new JcaPEMWriter(text)) {
            for (var item : items) {
                writer.writeObject(item);
            }
        }
        return text.toString();
    }
}
