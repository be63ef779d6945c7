// Package stubs holds the messages, clients and server interfaces of gridshare's services. The files named after a
// schema or a WSDL document are generated from it. The package turns messages into the element of a SOAP body
// and back; envelopes and HTTP belong to the [Transport].
//
// Each port type Foo has a FooClient, a FooServer interface, and FooHandlers to adapt an implementation.
// Each operation Bar has an [Operation] named OpBar, and each global element Baz an [Element] named ElementBaz.
//
// An optional value is absent when it is zero or nil, and an empty optional element reads as absent.
// A time that the schema lets be nil is nil when it is zero, and means never.
// Times are written in UTC, and a time without a zone is read as UTC.
// A character that XML cannot carry is written as U+FFFD.
//
// Handlers refuse an element that the schema does not list, so that a misspelt term is never dropped.
// Clients and [Element.Decode] skip it, so that they outlive additions to the contract.
package stubs

//go:generate go run ../../internal/tools/wsdlgen ../../wsdl .
