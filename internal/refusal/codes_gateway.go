package refusal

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
