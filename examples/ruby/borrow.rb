# Creates a group, or joins one and borrows from it, with soap4r. See docs/soap.md.
require 'soap/wsdlDriver'

def service(address)
  driver = SOAP::WSDLDriverFactory.new("#{address}?singleWsdl").create_rpc_driver
  proxy = ENV.fetch('X509_USER_PROXY')
  tls = driver.streamhandler.client.ssl_config
  tls.set_client_cert_file(proxy, proxy)
  tls.add_trust_ca(ENV.fetch('SSL_CERT_FILE'))
  tls.add_trust_ca(proxy) # only so that OpenSSL finds the rest of the proxy's chain, and sends it
  driver
end

if ARGV.size == 1
  factory = service("#{ENV.fetch('GRIDSHARE_SERVER')}/wsrf/services/GroupManagerService")
  puts factory.CreateGroup(Name: ARGV[0], Policy: { Admission: 'open' }).address
  exit
end

group = service(ARGV[0])
request = { Resource: ARGV[1], CertificateRequest: File.read(ARGV[2]) }
begin
  group.AskPermission(request)
rescue SOAP::FaultError => e
  puts "refused: #{e.detail.accessDeniedFault.errorCode}"
end
puts "status: #{group.AddUserToGroup({}).member.status}"
puts "admission: #{group.GetResourceProperty('GroupPolicy').groupPolicy.admission}"
puts group.AskPermission(request).proxyChain
