/* With stubs made from two WSDL documents at once: shares, queries, and prints a typed fault. */
#include "soapH.h"
#include "GroupManagerSoapBinding.nsmap"

int main(int argc, char **argv) {
  struct soap *soap = soap_new();
  struct ns4__TermsType terms = {.MaxLifetime = "PT90M"};
  struct ns4__AddResourceToGroupType share = {.Resource = "gsiftp://se.example/data", .Terms = &terms};
  struct ns4__AddResourceToGroupResponseType shared;
  struct ns1__QueryExpressionType xpath = {"count(/*)", "http://www.w3.org/TR/1999/REC-xpath-19991116"};
  struct ns1__QueryResourcePropertiesType query = {&xpath};
  struct ns1__QueryResourcePropertiesResponseType result;

  if (argc != 2 || soap_call___ns4__AddResourceToGroup(soap, argv[1], NULL, &share, &shared) ||
      soap_call___ns4__QueryResourceProperties(soap, argv[1], NULL, &query, &result)) {
    soap_print_fault(soap, stderr);
    return 1;
  }
  printf("%s %s\n%s\n", shared.SharedResource->Lender, shared.SharedResource->Terms->MaxLifetime, result.__any[0]);

  terms.MaxLifetime = "1h";
  if (!soap_call___ns4__AddResourceToGroup(soap, argv[1], NULL, &share, &shared))
    return 1;
  struct ns4__InvalidRequestFaultType *fault = soap->fault->SOAP_ENV__Detail->ns4__InvalidRequestFault;
  printf("%s: %s\n", fault->wsrfbf__ErrorCode->__item, fault->wsrfbf__Description[0]);
  return 0;
}
