#!/usr/bin/perl
# Creates a group, or joins one and borrows from it, with SOAP::Lite. See docs/soap.md.
use v5.20;
use warnings;
use IO::Socket::SSL;
use SOAP::Lite;

$ENV{PERL_LWP_SSL_CA_FILE} = $ENV{SSL_CERT_FILE};
IO::Socket::SSL::set_client_defaults(SSL_cert_file => $ENV{X509_USER_PROXY}, SSL_key_file => $ENV{X509_USER_PROXY});

# SOAP::Lite takes the operations from a WSDL, but not the names of their fields. The WSDL declares the prefix gs.
sub field { SOAP::Data->name($_[0] => $_[1])->prefix('gs') }

sub service {
    my $service = SOAP::Lite->service("$_[0]?wsdl");
    $service->want_som(1);
    return $service;
}

if (@ARGV == 1) {
    my $factory = service("$ENV{GRIDSHARE_SERVER}/wsrf/services/GroupManagerService");
    my $reply = $factory->CreateGroup(field(Name => $ARGV[0]), field(Policy => \field(Admission => 'open')));
    say $reply->valueof('//CreateGroupResponse/Address');
    exit;
}

my $group = service($ARGV[0]);
open my $file, '<', $ARGV[2] or die "$ARGV[2]: $!";
my @request = (field(Resource => $ARGV[1]), field(CertificateRequest => join '', <$file>));
say 'refused: ', $group->AskPermission(@request)->faultdetail->{AccessDeniedFault}{ErrorCode};
say 'status: ', $group->AddUserToGroup()->valueof('//Status');

# It would also put WSRF's operations in the WSDL's own namespace, so call those without the WSDL.
my $properties = SOAP::Lite->proxy($ARGV[0])->default_ns('http://docs.oasis-open.org/wsrf/rp-2')->on_action(sub { '""' });
my $reply = $properties->GetMultipleResourceProperties(SOAP::Data->name(ResourceProperty => 'GroupPolicy'));
say 'admission: ', $reply->valueof('//Admission');
print $group->AskPermission(@request)->valueof('//ProxyChain');
