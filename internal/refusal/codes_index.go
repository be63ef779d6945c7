package refusal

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
