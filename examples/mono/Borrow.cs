// Creates a group, or joins one and borrows from it, with the classes that Mono's wsdl makes. See docs/soap.md.
using System;
using System.IO;
using System.Security.Cryptography.X509Certificates;
using System.Web.Services.Protocols;
using System.Xml;

static class Borrow
{
    static T At<T>(string address) where T : SoapHttpClientProtocol, new()
    {
        var service = new T { Url = address };
        service.ClientCertificates.Add(new X509Certificate2("proxy.p12", "proxy"));
        return service;
    }

    static void Main(string[] args)
    {
        if (args.Length == 1)
        {
            var server = Environment.GetEnvironmentVariable("GRIDSHARE_SERVER");
            var factory = At<Factory.GroupManagerService>(server + "/wsrf/services/GroupManagerService");
            var policy = new Factory.GroupPolicyType { Admission = Factory.AdmissionType.open, AdmissionSpecified = true };
            Console.WriteLine(factory.CreateGroup(new Factory.CreateGroupType { Name = args[0], Policy = policy }).Address);
            return;
        }

        var group = At<Group.DynamicGroupService>(args[0]);
        var request = new Group.AskPermissionType { Resource = args[1], CertificateRequest = File.ReadAllText(args[2]) };
        try
        {
            group.AskPermission(request);
        }
        catch (SoapException refusal)
        {
            var fault = refusal.Detail["AccessDeniedFault", "urn:gridshare:v1"];
            Console.WriteLine("refused: " + fault["ErrorCode", "http://docs.oasis-open.org/wsrf/bf-2"].InnerText);
        }
        Console.WriteLine("status: " + group.AddUserToGroup(new Group.AddUserToGroupType()).Member.Status);
        var property = group.GetResourceProperty(new XmlQualifiedName("GroupPolicy", "urn:gridshare:v1")).Any[0];
        Console.WriteLine("admission: " + property["Admission", "urn:gridshare:v1"].InnerText);
        Console.Write(group.AskPermission(request).ProxyChain);
    }
}
