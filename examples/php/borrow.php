<?php
// Creates a group, or joins one and borrows from it, with PHP's SoapClient. See docs/soap.md.

function service(string $address): SoapClient
{
    return new SoapClient("$address?wsdl", ['local_cert' => getenv('X509_USER_PROXY'), 'cache_wsdl' => WSDL_CACHE_NONE]);
}

if ($argc == 2) {
    $factory = service(getenv('GRIDSHARE_SERVER') . '/wsrf/services/GroupManagerService');
    echo $factory->CreateGroup(['Name' => $argv[1], 'Policy' => ['Admission' => 'open']])->Address, "\n";
    exit;
}

$group = service($argv[1]);
$request = ['Resource' => $argv[2], 'CertificateRequest' => file_get_contents($argv[3])];
try {
    $group->AskPermission($request);
} catch (SoapFault $refusal) {
    echo 'refused: ', $refusal->detail->AccessDeniedFault->ErrorCode, "\n";
}
echo 'status: ', $group->AddUserToGroup()->Member->Status, "\n";
echo 'admission: ', $group->GetResourceProperty('{urn:gridshare:v1}GroupPolicy')->any['GroupPolicy']->Admission, "\n";
echo $group->AskPermission($request)->ProxyChain;
