import java.net.URL;
import java.nio.file.Files;
import java.nio.file.Path;
import javax.net.ssl.SSLContext;
import javax.xml.namespace.QName;
import org.apache.axis.types.URI;
import v1.gridshare.*;

/** Creates a group, or joins one and borrows from it, with Axis 1. See docs/soap.md. */
public class Borrow {
    public static void main(String[] args) throws Exception {
        SSLContext.setDefault(new Credential(System.getenv("X509_USER_PROXY")).tls());
        if (args.length == 1) {
            var factory = new GroupManagerServiceLocator().getGroupManagerSoapPort();
            var create = new CreateGroupType();
            create.setName(args[0]);
            create.setPolicy(new GroupPolicyType());
            create.getPolicy().setAdmission(AdmissionType.open);
            System.out.println(factory.createGroup(create).getAddress());
            return;
        }

        var group = new DynamicGroupServiceLocator().getDynamicGroupSoapPort(new URL(args[0]));
        var request = new AskPermissionType();
        request.setResource(new URI(args[1]));
        request.setCertificateRequest(Files.readString(Path.of(args[2])));
        try {
            group.askPermission(request);
        } catch (AccessDeniedFaultType refusal) {
            System.out.println("refused: " + refusal.getErrorCode());
        }
        System.out.println("status: " + group.addUserToGroup(new AddUserToGroupType()).getMember().getStatus());
        var property = group.getResourceProperty(new QName("urn:gridshare:v1", "GroupPolicy")).get_any()[0];
        System.out.println("admission: " + ((GroupPolicyType) property.getObjectValue(GroupPolicyType.class)).getAdmission());
        System.out.print(group.askPermission(request).getProxyChain());
    }
}
