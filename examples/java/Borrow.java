import gridshare.v1.*;
import java.nio.file.Files;
import java.nio.file.Path;
import javax.xml.bind.JAXBElement;
import javax.xml.namespace.QName;

/** Creates a group, or joins one and borrows from it, with JAX-WS. See docs/soap.md. */
public class Borrow {
    public static void main(String[] args) throws Exception {
        var user = new User(System.getenv("X509_USER_PROXY"));
        if (args.length == 1) {
            System.out.println(create(user.factory(), args[0], AdmissionType.OPEN));
            return;
        }

        var group = user.group(args[0]);
        var request = new AskPermissionType();
        request.setResource(args[1]);
        request.setCertificateRequest(Files.readString(Path.of(args[2])));
        showRefusal(group, request);
        System.out.println("status: " + group.addUserToGroup(new AddUserToGroupType()).getMember().getStatus().value());
        System.out.println("admission: " + policy(group).getAdmission().value());
        System.out.print(group.askPermission(request).getProxyChain());
    }

    static String create(GroupManager factory, String name, AdmissionType admission) throws Exception {
        var create = new CreateGroupType();
        create.setName(name);
        create.setPolicy(new GroupPolicyType());
        create.getPolicy().setAdmission(admission);
        return factory.createGroup(create).getAddress();
    }

    static GroupPolicyType policy(DynamicGroup group) throws Exception {
        var values = group.getResourceProperty(new QName("urn:gridshare:v1", "GroupPolicy")).getAny();
        return (GroupPolicyType) ((JAXBElement<?>) values.get(0)).getValue();
    }

    static void showRefusal(DynamicGroup group, AskPermissionType request) throws Exception {
        try {
            group.askPermission(request);
            throw new IllegalStateException("that should have been refused");
        } catch (AccessDeniedFault refusal) {
            System.out.println("refused: " + refusal.getFaultInfo().getErrorCode().getValue());
        }
    }
}
