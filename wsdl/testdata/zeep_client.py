"""Calls the peer of peer_test.go with zeep: zeep_client.py FUNCTION ARGUMENT..."""
import sys
from datetime import datetime, timedelta, timezone

import zeep
from zeep import xsd

GS = "urn:gridshare:v1"
NOW = datetime(2030, 1, 31, 18, tzinfo=timezone.utc)


def same(got, want):
    assert got == want, f"got {got!r}, want {want!r}"


def fault_of(client, call):
    try:
        call()
    except zeep.exceptions.Fault as fault:
        return client.wsdl.types.deserialize(fault.detail[0])
    raise AssertionError("no fault")


def operations(*locations):
    for location in locations:
        print(*(name for name, _ in zeep.Client(location).service))


def group(location, port):
    client = zeep.Client(location, port_name=port)
    client.set_ns_prefix("gs", GS)
    service = client.service

    until = datetime(2030, 2, 1, 12, tzinfo=timezone(timedelta(hours=2)))
    terms = {"MaxLifetime": timedelta(days=1, minutes=90), "Borrower": ["CN=Bob,O=Lab"], "Until": until, "AllowJobs": True}
    share = service.AddResourceToGroup("gsiftp://SE.example/data/", terms)
    same((share.Lender, share.Since, share.Verified), ("/O=Lab/CN=Alice", NOW, False))
    same([share.Terms[name] for name in terms], [terms["MaxLifetime"], ["/O=Lab/CN=Bob"], until, True])

    fault = fault_of(client, lambda: service.SetMemberRole("/O=Lab/CN=Bob", "king"))
    same((fault.Timestamp, fault.ErrorCode._value_1), (NOW, "refused"))
    same(fault.Description, ['SetMemberRole/Role: "king" is not one of member, manager, owner'])

    same([member.Role for member in service.GetResourceProperty("gs:Member")], ["owner"])
    assert not service.GetResourceProperty("gs:SharedResource")
    query = {"_value_1": "count(//gs:Member)", "Dialect": "http://www.w3.org/TR/1999/REC-xpath-19991116"}
    same(service.QueryResourceProperties(query)[0].Value, "count(//gs:Member) " + GS)

    same(service.SetTerminationTime(RequestedTerminationTime=until).NewTerminationTime, until)
    same(service.SetTerminationTime(RequestedLifetimeDuration=timedelta(days=2)).NewTerminationTime, NOW + timedelta(days=2))
    same(service.SetTerminationTime(RequestedTerminationTime=xsd.Nil).NewTerminationTime, None)

    topic = client.get_element("{http://docs.oasis-open.org/wsn/b-2}TopicExpression")
    loans = xsd.AnyObject(topic, topic("gs:Loans", Dialect="http://docs.oasis-open.org/wsn/t-1/TopicExpression/Simple"))
    subscription = service.Subscribe({"Address": "https://consumer.example/"}, {"_value_1": [loans]}, "PT1H")
    same(subscription.TerminationTime, NOW + timedelta(hours=1))
    same(subscription.SubscriptionReference.ReferenceParameters._value_1[0]._value_1, GS + " Loans")
    same(service.Subscribe({"Address": "https://consumer.example/"}, {"_value_1": [loans]}).TerminationTime, None)

    service.Destroy()
    print("ok")


def delegate(location, address):
    client = zeep.Client(location)
    service = client.create_service("{http://www.gridsite.org/namespaces/delegation-2}DelegationSoapBinding", address)
    started = service.getNewProxyReq()
    same((started.proxyRequest, started.delegationID), ("CSR", "d1"))
    service.putProxy("d1", "CHAIN")
    same(service.getTerminationTime("d1"), NOW)
    same(fault_of(client, lambda: service.putProxy("d1", "WRONG")).msg, "WRONG does not fit d1")
    print("ok")


{"list": operations, "group": group, "delegate": delegate}[sys.argv[1]](*sys.argv[2:])
