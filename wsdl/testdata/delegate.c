/* Starts a delegation with gSOAP, completes it, and prints the fault that a wrong chain gets. */
#include "soapH.h"
#include "DelegationSoapBinding.nsmap"

int main(int argc, char **argv) {
  struct soap *soap = soap_new();
  struct ns1__getNewProxyReqResponse started;
  struct ns1__putProxyResponse put;

  if (argc != 2 || soap_call_ns1__getNewProxyReq(soap, argv[1], NULL, &started) || !started.NewProxyReq ||
      soap_call_ns1__putProxy(soap, argv[1], NULL, started.NewProxyReq->delegationID, "CHAIN", &put)) {
    soap_print_fault(soap, stderr);
    return 1;
  }
  printf("%s %s\n", started.NewProxyReq->proxyRequest, started.NewProxyReq->delegationID);

  if (!soap_call_ns1__putProxy(soap, argv[1], NULL, "d1", "WRONG", &put))
    return 1;
  puts(soap->fault->detail->ns1__DelegationException->msg);
  return 0;
}
