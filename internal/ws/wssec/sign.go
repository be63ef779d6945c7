package wssec

import (
	"crypto"
	"crypto/rand"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Sign adds a Security header to a request that has its wsa:To and is otherwise complete.
// The signature covers the Body, every header block, a Timestamp and the credential's chain.
func Sign(request *soap.Message, credential *gsi.Credential, now time.Time) error {
	return sign(request, nil, credential, now)
}

// SignReply signs a reply or a fault as Sign does, and confirms the request's signature (WS-Security 1.1,
// section 8.5). That is nil if the request did not verify.
func SignReply(reply *soap.Message, request *Signature, credential *gsi.Credential, now time.Time) error {
	if request == nil {
		return sign(reply, nil, credential, now)
	}
	return sign(reply, request.value, credential, now)
}

var encodeBase64 = base64.StdEncoding.EncodeToString

// sign adds the Security header only once nothing can fail, so that an error leaves a message that can still be sent.
func sign(m *soap.Message, confirmed []byte, credential *gsi.Credential, now time.Time) error {
	if credential == nil || len(credential.Chain) == 0 {
		return fmt.Errorf("%w: there is no credential to sign with", ErrToken)
	}
	method, err := methodFor(credential.Key.Public())
	if err != nil {
		return err
	}
	valueType, der, err := encodeToken(credential.Chain)
	if err != nil {
		return err
	}

	security := etree.NewElement("wsse:Security")
	security.CreateAttr("xmlns:wsse", wsseNamespace)
	security.CreateAttr("xmlns:wsu", wsuNamespace)
	xmltree.SetAttr(security, xml.Name{Space: m.Version.Namespace(), Local: "mustUnderstand"}, "soap", "1")
	timestamp := security.CreateElement("wsu:Timestamp")
	timestamp.CreateElement("wsu:Created").SetText(formatTime(now))
	timestamp.CreateElement("wsu:Expires").SetText(formatTime(now.Add(Lifetime)))
	token := create(security, "wsse:BinarySecurityToken", "ValueType", valueType)
	token.CreateAttr("EncodingType", base64Encoding)
	token.SetText(encodeBase64(der))
	if confirmed != nil {
		create(security, "wsse11:SignatureConfirmation", "xmlns:wsse11", wsse11Namespace).CreateAttr("Value", encodeBase64(confirmed))
	}
	targets := slices.Concat([]*etree.Element{m.Body}, m.Blocks, security.ChildElements())

	signature := create(security, "ds:Signature", "xmlns:ds", dsNamespace)
	signedInfo := signature.CreateElement("ds:SignedInfo")
	create(signedInfo, "ds:CanonicalizationMethod", "Algorithm", exclusiveC14N)
	create(signedInfo, "ds:SignatureMethod", "Algorithm", method)
	if err := addReferences(signedInfo, targets, m.Body); err != nil {
		return err
	}
	sum, err := digest(crypto.SHA256, signedInfo, "")
	if err != nil {
		return err
	}
	value, err := signSHA256(credential.Key, sum)
	if err != nil {
		return fmt.Errorf("sign with the %s: %w", credential, err)
	}
	signature.CreateElement("ds:SignatureValue").SetText(encodeBase64(value))
	tokenID, _ := xmltree.Attr(token, wsu("Id"))
	tokenReference := signature.CreateElement("ds:KeyInfo").CreateElement("wsse:SecurityTokenReference")
	if valueType == pathType { // WSS4J insists on this, as the Basic Security Profile does
		xmltree.SetAttr(tokenReference, xml.Name{Space: wsse11Namespace, Local: "TokenType"}, "wsse11", pathType)
	}
	create(tokenReference, "wsse:Reference", "URI", "#"+tokenID).CreateAttr("ValueType", valueType)

	m.AddBlock(security)
	return nil
}

// addReferences gives each target an ID that no content can have chosen in advance, and adds its digest.
func addReferences(signedInfo *etree.Element, targets []*etree.Element, body *etree.Element) error {
	stem := "id-" + rand.Text() + "-"
	for i, target := range targets {
		id := stem + strconv.Itoa(i)
		xmltree.SetAttr(target, wsu("Id"), "wsu", id)

		reference := create(signedInfo, "ds:Reference", "URI", "#"+id)
		transform := create(reference.CreateElement("ds:Transforms"), "ds:Transform", "Algorithm", exclusiveC14N)
		var prefixList string
		if target == body {
			prefixList = declaredPrefixes(body)
			create(transform, "ec:InclusiveNamespaces", "xmlns:ec", exclusiveC14N).CreateAttr("PrefixList", prefixList)
		}
		sum, err := digest(crypto.SHA256, target, prefixList)
		if err != nil {
			return err
		}
		create(reference, "ds:DigestMethod", "Algorithm", sha256Digest)
		reference.CreateElement("ds:DigestValue").SetText(encodeBase64(sum))
	}
	return nil
}

// create adds a child that has one attribute.
func create(parent *etree.Element, tag, key, value string) *etree.Element {
	child := parent.CreateElement(tag)
	child.CreateAttr(key, value)
	return child
}
