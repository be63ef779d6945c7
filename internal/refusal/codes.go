package refusal

// The names below are public: callers match on them, and docs/soap.md lists them.

// The request itself is at fault.
var (
	MalformedXML          = Code{"MalformedXML", KindInvalid}
	DTDForbidden          = Code{"DTDForbidden", KindInvalid}
	InvalidEnvelope       = Code{"InvalidEnvelope", KindInvalid}
	UnknownOperation      = Code{"UnknownOperation", KindInvalid}
	InvalidValue          = Code{"InvalidValue", KindInvalid}
	InvalidPolicy         = Code{"InvalidPolicy", KindInvalid}
	BadCertificateRequest = Code{"BadCertificateRequest", KindInvalid}
	WeakRequestKey        = Code{"WeakRequestKey", KindInvalid}
	WrongKey              = Code{"WrongKey", KindInvalid}
	UnusableDelegation    = Code{"UnusableDelegation", KindInvalid}
)

// A token or a certificate chain, the caller's or a delegated one, is at fault.
var (
	NoCredential        = Code{"NoCredential", KindUnauthenticated}
	CredentialExpired   = Code{"CredentialExpired", KindUnauthenticated}
	CredentialNotYet    = Code{"CredentialNotYetValid", KindUnauthenticated}
	CredentialRevoked   = Code{"CredentialRevoked", KindUnauthenticated}
	CredentialForged    = Code{"CredentialForged", KindUnauthenticated}
	CredentialUntrusted = Code{"CredentialUntrusted", KindUnauthenticated}
	CredentialWeak      = Code{"CredentialWeak", KindUnauthenticated}
	CredentialInvalid   = Code{"CredentialInvalid", KindUnauthenticated}
	CredentialBorrowed  = Code{"CredentialBorrowed", KindUnauthenticated}
	OutsideNamespace    = Code{"OutsideNamespace", KindUnauthenticated}
	CRLUnavailable      = Code{"CRLUnavailable", KindUnauthenticated}
	WrongAudience       = Code{"WrongAudience", KindUnauthenticated}
	BadMessageSignature = Code{"BadMessageSignature", KindUnauthenticated}
	MessageMisdirected  = Code{"MessageMisdirected", KindUnauthenticated}
	SignerMismatch      = Code{"SignerMismatch", KindUnauthenticated}
	MessageReplayed     = Code{"MessageReplayed", KindUnauthenticated}
)

// A policy or a lender's terms say no.
var (
	NotPermitted        = Code{"NotPermitted", KindDenied}
	Banned              = Code{"Banned", KindDenied}
	NotMember           = Code{"NotMember", KindDenied}
	NotInvited          = Code{"NotInvited", KindDenied}
	Suspended           = Code{"Suspended", KindDenied}
	TooFewShares        = Code{"TooFewShares", KindDenied}
	ProxyRequired       = Code{"ProxyRequired", KindDenied}
	ConditionFailed     = Code{"ConditionFailed", KindDenied}
	NoNativeAccess      = Code{"NoNativeAccess", KindDenied}
	OutsideTerms        = Code{"OutsideTerms", KindDenied}
	GatewayOnly         = Code{"GatewayOnly", KindDenied}
	ProxyLoansOff       = Code{"ProxyLoansOff", KindDenied}
	NotConfirmed        = Code{"NotConfirmed", KindDenied}
	LimitedProxy        = Code{"LimitedProxy", KindDenied}
	CertificateRequired = Code{"CertificateRequired", KindDenied}
	NoLiveLender        = Code{"NoLiveLender", KindDenied}
	HostNotAllowed      = Code{"HostNotAllowed", KindDenied}
	OverCeiling         = Code{"OverCeiling", KindDenied}
)

// Something that the request names does not exist.
var (
	UnknownService    = Code{"UnknownService", KindUnknownResource}
	UnknownGroup      = Code{"UnknownGroup", KindUnknownResource}
	UnknownMember     = Code{"UnknownMember", KindNotFound}
	NotShared         = Code{"NotShared", KindNotFound}
	UnknownDelegation = Code{"UnknownDelegation", KindNotFound}
	UnknownInvitation = Code{"UnknownInvitation", KindNotFound}
	UnknownLoan       = Code{"UnknownLoan", KindNotFound}
	UnknownLink       = Code{"UnknownLink", KindUnknownResource}
)

// The request does not fit the present state.
var (
	NameTaken       = Code{"NameTaken", KindConflict}
	GroupNotEmpty   = Code{"GroupNotEmpty", KindConflict}
	OwnerMustStay   = Code{"OwnerMustStay", KindConflict}
	DelegationInUse = Code{"DelegationInUse", KindConflict}
)

// A quota or limit is reached.
var (
	RequestTooLarge = Code{"RequestTooLarge", KindLimit}
	RequestTooSlow  = Code{"RequestTooSlow", KindLimit}
	TooManyRequests = Code{"TooManyRequests", KindLimit}
	RateLimited     = Code{"RateLimited", KindLimit}
	QuotaExceeded   = Code{"QuotaExceeded", KindLimit}
	GroupFull       = Code{"GroupFull", KindLimit}
)

// The service cannot answer now.
var (
	Unavailable     = Code{"Unavailable", KindUnavailable}
	InternalError   = Code{"InternalError", KindUnavailable}
	PeerUnreachable = Code{"PeerUnreachable", KindUnavailable}
)

// The gateway's own causes. docs/gateway.md lists them.
var (
	MethodNotAllowed = Code{"MethodNotAllowed", KindInvalid}
	HeaderNotAllowed = Code{"HeaderNotAllowed", KindInvalid}
	UnsafePath       = Code{"UnsafePath", KindInvalid}
	RequestAbandoned = Code{"RequestAbandoned", KindInvalid}
	OutsideShare     = Code{"OutsideShare", KindDenied}
	GatewayChained   = Code{"GatewayChained", KindDenied}
	TooManyTransfers = Code{"TooManyTransfers", KindLimit}
	BadStorageAnswer = Code{"BadStorageAnswer", KindUnavailable}
	TransferStalled  = Code{"TransferStalled", KindUnavailable}
)

// Reading and querying resource properties.
var (
	UnknownProperty = Code{"UnknownProperty", KindInvalid}
	UnknownDialect  = Code{"UnknownDialect", KindInvalid}
	InvalidQuery    = Code{"InvalidQuery", KindInvalid}
	QueryTooCostly  = Code{"QueryTooCostly", KindLimit}
	ReplyTooLarge   = Code{"ReplyTooLarge", KindLimit}
)

// Registering in the index.
var (
	UnknownEntry    = Code{"UnknownEntry", KindUnknownResource}
	ReservedAddress = Code{"ReservedAddress", KindDenied}
	ReservedContent = Code{"ReservedContent", KindInvalid}
	ContentTooLarge = Code{"ContentTooLarge", KindLimit}
	NotThatHost     = Code{"NotThatHost", KindDenied}
)

// The refusals of subscriptions and pull points.
var (
	UnknownSubscription           = Code{"UnknownSubscription", KindUnknownResource}
	UnknownPullPoint              = Code{"UnknownPullPoint", KindUnknownResource}
	UnusableConsumer              = Code{"UnusableConsumer", KindInvalid}
	UnknownTopic                  = Code{"UnknownTopic", KindInvalid}
	UnknownTopicDialect           = Code{"UnknownTopicDialect", KindInvalid}
	UnsupportedFilter             = Code{"UnsupportedFilter", KindInvalid}
	UnsupportedSubscriptionPolicy = Code{"UnsupportedSubscriptionPolicy", KindInvalid}
	UnacceptableEnd               = Code{"UnacceptableEnd", KindInvalid}
	NoCurrentMessage              = Code{"NoCurrentMessage", KindNotFound}
)
