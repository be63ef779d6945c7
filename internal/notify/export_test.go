package notify

const (
	LeaseTime           = leaseTime
	LongestRetry        = longestRetry
	Lookback            = lookback
	MaxPushes           = maxPushes
	PushTimeout         = pushTimeout
	MaxPushesPerAddress = maxPushesPerAddress
)
