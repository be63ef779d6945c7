/* Creates, queries and deletes a group with gSOAP, and decodes a typed fault.
 *
 *   S=https://HOST:8443/wsrf/services
 *   wsdl2h -c -t typemap.dat -o gridshare.h "$S/GroupManagerService?wsdl"
 *   soapcpp2 -c -C -L -x -I/usr/share/gsoap/import gridshare.h
 *   gcc -I. -o group group.c soapC.c soapClient.c $(pkg-config --cflags --libs gsoapssl)
 *   ./group "$S/GroupManagerService" "$X509_USER_PROXY" "$X509_CERT_DIR"
 */
#include "soapH.h"
#include "GroupManagerSoapBinding.nsmap"

static int fail(struct soap *soap) {
  soap_print_fault(soap, stderr);
  return 1;
}

int main(int argc, char **argv) {
  if (argc != 4) {
    fputs("usage: group FACTORY_URL PROXY CERT_DIR\n", stderr);
    return 2;
  }
  const char *factory = argv[1];
  struct soap *soap = soap_new1(SOAP_C_UTFSTRING);
  if (soap_ssl_client_context(soap, SOAP_SSL_DEFAULT, argv[2], "", NULL, argv[3], NULL))
    return fail(soap);

  enum gs__AdmissionType open = gs__AdmissionType__open;
  struct gs__GroupPolicyType policy = {.Admission = &open};
  struct gs__CreateGroupType create = {.Name = "from-gsoap", .Policy = &policy};
  struct gs__CreateGroupResponseType created;
  if (soap_call___gs__CreateGroup(soap, factory, NULL, &create, &created))
    return fail(soap);
  printf("created %s, owned by %s\n", created.Group->Name, created.Group->Owner);

  /* Every service has the same property operations, so the factory's stubs serve for the group too. */
  struct rp__QueryExpressionType xpath = {
      .__item = "string(//*[local-name()='Admission'])", .Dialect = "http://www.w3.org/TR/1999/REC-xpath-19991116"};
  struct rp__QueryResourcePropertiesType query = {&xpath};
  struct rp__QueryResourcePropertiesResponseType result;
  if (soap_call___gs__QueryResourceProperties(soap, created.Address, NULL, &query, &result))
    return fail(soap);
  printf("queried %s\n", result.__any[0]);

  struct gs__DeleteGroupType delete = {.Group = created.Address};
  struct gs__DeleteGroupResponseType deleted;
  if (soap_call___gs__DeleteGroup(soap, factory, NULL, &delete, &deleted))
    return fail(soap);
  printf("deleted, with %d loans outstanding\n", deleted.Outstanding->Count);

  if (soap_call___gs__DeleteGroup(soap, factory, NULL, &delete, &deleted) != SOAP_FAULT)
    return 1;
  struct r__ResourceUnknownFaultType *fault = soap->fault->SOAP_ENV__Detail->r__ResourceUnknownFault;
  if (!fault)
    return fail(soap);
  printf("ResourceUnknownFault %s: %s\n", fault->bf__ErrorCode->__item, fault->bf__Description[0]);
  return 0;
}
