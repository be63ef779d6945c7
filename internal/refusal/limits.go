package refusal

// A limit at the server's edge is reached.
var (
	RequestTooSlow  = Code{"RequestTooSlow", KindLimit}
	TooManyRequests = Code{"TooManyRequests", KindLimit}
)
