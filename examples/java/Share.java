import gridshare.v1.*;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.time.Duration;
import org.bouncycastle.asn1.x500.RDN;
import org.bouncycastle.asn1.x500.X500Name;
import org.bouncycastle.operator.jcajce.JcaContentSignerBuilder;
import org.bouncycastle.pkcs.jcajce.JcaPKCS10CertificationRequestBuilder;
import org.gridsite.namespaces.delegation_2.GetNewProxyReqType;
import org.gridsite.namespaces.delegation_2.PutProxyType;

/**
 * The whole sharing scenario in JAX-WS.
 *
 * <pre>java @classpath Share LENDER_PROXY BORROWER_PROXY RESOURCE_URL OUT_FILE</pre>
 *
 * The lender creates a group, stores a proxy and shares the resource. The borrower finds it, joins, and writes a
 * borrowed proxy to OUT_FILE.
 */
public class Share {
    public static void main(String[] args) throws Exception {
        User lender = new User(args[0]), borrower = new User(args[1]);
        String resource = args[2], name = "java-" + Long.toHexString(System.nanoTime());

        var factory = lender.factory();
        var address = Borrow.create(factory, name, AdmissionType.APPROVAL);
        var lendersGroup = lender.group(address);
        var store = new AddUserToGroupType();
        store.setDelegationID(delegate(lender, Duration.ofHours(2)));
        lendersGroup.addUserToGroup(store);
        var share = new AddResourceToGroupType();
        share.setResource(resource);
        lendersGroup.addResourceToGroup(share);

        var search = new FindGroupsType();
        search.setResource(resource);
        search.setName(name);
        var group = borrower.group(borrower.index().findGroups(search).getGroup().get(0).getAddress());
        System.out.println("admission: " + Borrow.policy(group).getAdmission().value());
        var applicant = group.addUserToGroup(new AddUserToGroupType()).getMember();
        System.out.println("status: " + applicant.getStatus().value());

        var generator = KeyPairGenerator.getInstance("RSA");
        generator.initialize(2048);
        var key = generator.generateKeyPair();
        var ask = new AskPermissionType();
        ask.setResource(resource);
        ask.setCertificateRequest(certificateRequest(key));
        Borrow.showRefusal(group, ask);

        var approve = new AddUserToGroupType();
        approve.setUser(applicant.getUser());
        System.out.println("status: " + lendersGroup.addUserToGroup(approve).getMember().getStatus().value());
        var reply = group.askPermission(ask);
        save(Path.of(args[3]), reply.getProxyChain(), key);
        System.out.println("borrowed from " + reply.getLoan().getLender());

        var left = group.removeUserFromGroup(new RemoveUserFromGroupType());
        System.out.println("outstanding on leaving: " + left.getOutstanding().getCount());
        Borrow.showRefusal(group, ask);
        var delete = new DeleteGroupType();
        delete.setGroup(address);
        factory.deleteGroup(delete);
    }

    /** Signs a proxy over a key that stays on the server, and returns the delegation's ID. */
    static String delegate(User user, Duration lifetime) throws Exception {
        var store = user.proxyStore();
        var request = store.getNewProxyReq(new GetNewProxyReqType()).getNewProxyReq();
        var put = new PutProxyType();
        put.setDelegationID(request.getDelegationID());
        put.setProxy(user.credential.signProxy(request.getProxyRequest(), lifetime));
        store.putProxy(put);
        return request.getDelegationID();
    }

    static String certificateRequest(KeyPair key) throws Exception {
        var signer = new JcaContentSignerBuilder("SHA256withRSA").build(key.getPrivate());
        return Credential.pem(new JcaPKCS10CertificationRequestBuilder(new X500Name(new RDN[0]), key.getPublic()).build(signer));
    }

    /** Writes a loan as Globus tools expect it: the proxy, its key, then the chain, for its owner's eyes only. */
    static void save(Path file, String chain, KeyPair key) throws Exception {
        int second = chain.indexOf("-----BEGIN", 1);
        Files.createFile(file, PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rw-------")));
        Files.writeString(file, chain.substring(0, second) + Credential.pem(key.getPrivate()) + chain.substring(second));
    }
}
