import com.sun.xml.ws.developer.JAXWSProperties;
import gridshare.v1.*;
import javax.net.ssl.SSLSocketFactory;
import javax.xml.ws.BindingProvider;
import org.gridsite.namespaces.delegation_2.Delegation;
import org.gridsite.namespaces.delegation_2.DelegationService;

/** Calls gridshare's services with one proxy. All but a group are at the address in their WSDL. */
class User {
    final Credential credential;
    private final SSLSocketFactory sockets;

    User(String proxyFile) throws Exception {
        credential = new Credential(proxyFile);
        sockets = credential.tls().getSocketFactory();
    }

    GroupManager factory() {
        return secured(new GroupManagerService().getGroupManagerSoapPort());
    }

    Index index() {
        return secured(new DefaultIndexService().getIndexSoapPort());
    }

    Delegation proxyStore() {
        return secured(new DelegationService().getDelegationSoapPort());
    }

    DynamicGroup group(String address) {
        var port = secured(new DynamicGroupService().getDynamicGroupSoapPort());
        ((BindingProvider) port).getRequestContext().put(BindingProvider.ENDPOINT_ADDRESS_PROPERTY, address);
        return port;
    }

    private <Port> Port secured(Port port) {
        ((BindingProvider) port).getRequestContext().put(JAXWSProperties.SSL_SOCKET_FACTORY, sockets);
        return port;
    }
}
