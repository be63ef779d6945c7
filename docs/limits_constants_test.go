package docs_test

// limitConstants ties each row of limits.md, by its first cell, to the constants behind its figures, in their order.
// A name is PACKAGE.CONSTANT, or PACKAGE.DECLARATION.FIELD for a field of a literal.
var limitConstants = []struct{ row, constants string }{
	// Connections
	{"In all; from one address", "edge.maxConnections; edge.maxConnectionsPerAddress"},
	{"Memory that peers make them hold", "edge.maxCharged"},
	{"A TLS handshake, with the client's chain", "edge.maxHandshakeBytes"},
	{"HTTP headers", "edge.maxHeaderBytes"},
	{"Time for a handshake, and for a request's headers", "edge.headerTimeout"},
	{"Time for a request's body", "edge.bodyTimeout"},
	{"Time to take a reply; to stay idle", "edge.ReplyTimeout; edge.idleTimeout"},
	{"Log lines about unknown callers: a second; at once", "edge.anonymousLinesPerSecond; edge.anonymousLinesAtOnce"},

	// SOAP requests
	{"Size", "services.maxRequestBytes"},
	{"Nodes; depth", "services.maxRequestNodes; services.maxRequestDepth"},
	{"Attributes of an element; namespaces in scope", "services.maxRequestAttributes; services.maxRequestNamespaces"},
	{"A name or namespace", "xmltree.MaxName"},
	{"Header blocks", "soap.MaxHeaders"},
	{"Reference parameters of a `ReplyTo`", "soap.MaxReplyParameters"},
	{"Elements of open content", "stubs.maxOpenElements"},
	{"Elements of a signed request", "services.maxSignedElements"},
	{"A signer's certificates; their size", "wssec.MaxCertificates; wssec.MaxTokenBytes"},
	{"A timestamp's lifetime; its clock's error", "wssec.MaxLifetime; wssec.MaxSkew"},

	// Each user's requests
	{"A second (`rate_limit`); seconds of that which she can save up",
		"container.DefaultConfig.RateLimit; edge.burstSeconds"},
	{"What a listing counts as; a costly call", "auth.listing; auth.costly"},
	{"Running: ordinary; costly", "edge.maxRunningPerUser; edge.maxCostlyPerUser"},
	{"Signed ones being checked for replay", "edge.maxReplayChecksPerUser"},
	{"Running or waiting, of each kind", "edge.maxQueuedPerUser"},
	{"Elements of an ordinary request", "services.maxOrdinaryElements"},

	// Credentials and names
	{"Certificates in a chain", "gsi.maxChainLength"},
	{"Certificates in a stored proxy's chain", "proxystore.maxStoredChain"},
	{"Bits of an RSA key, least; of an EC key", "gsi.minRSABits; gsi.minECBits"},
	{"Bits of an RSA key, most", "gsi.maxRSABits"},
	{"A certificate's start, ahead of our clock", "gsi.clockSkew"},
	{"VOMS attribute certificates; those with an unacceptable signer", "gsi.maxAttributeCerts; gsi.maxBadSigners"},
	{"A certificate request", "gsi.maxRequestSize"},
	{"A DN in slash form", "gsi.maxDNLength"},
	{"A resource's URL; its segments", "resource.maxLength; resource.maxDepth"},
	{"A credential file; a CA's file; any other", "gsi.maxCredentialFile; gsi.maxTrustFileSize; textfile.maxSize"},

	// Quotas
	{"Groups that a user has created (`max_groups_per_user`)", "container.DefaultConfig.MaxGroupsPerUser"},
	{"Her memberships and requests", "access.MaxMembershipsPerUser"},
	{"Her shares in a group", "access.MaxSharesPerMember"},
	{"Her pending delegations; those that no group holds", "groups.maxPendingKeys; groups.maxLooseDelegations"},
	{"Her subscriptions; to one group; her pull points",
		"notify.MaxSubscriptions; notify.MaxSubscriptionsPerGroup; notify.MaxPullPoints"},
	{"Her index registrations; everyone's (both under `[index]`)",
		"container.defaultMaxRegistrationsPerUser; container.defaultMaxRegistrations"},
	{"A group's members, requests, invitations and bans", "access.MaxGroupRoster"},

	// Groups and loans
	{"A stored proxy (`max_delegation_lifetime`)", "container.DefaultConfig.MaxDelegationLifetime"},
	{"A loan (`max_loan_lifetime`)", "container.DefaultConfig.MaxLoanLifetime"},
	{"A pending delegation; a request or invitation", "proxystore.pendingLifetime; access.PendingLifetime"},
	{"Named borrowers of a share", "access.MaxNamedBorrowers"},
	{"A request ID", "groups.maxRequestIDBytes"},
	{"A description", "access.MaxDescriptionBytes"},
	{"A condition: length; nesting; steps; size of its patterns",
		"condition.maxLength; condition.maxNesting; condition.maxCost; condition.maxRegexSize"},
	{"A renewed proxy, at least", "access.minRenewalLifetime"},
	{"A renewal: its time; MyProxy's answer", "groups.renewalTimeout; myproxy.maxReceived"},
	{"Rows on a page", "groups.MaxPageSize"},

	// Properties and the index
	{"Properties in one request", "wsrf.maxNames"},
	{"A reply: nodes; size", "wsrf.maxReply.Nodes; wsrf.maxReply.Bytes"},
	{"A document to query", "wsrf.maxDocumentMemory"},
	{"XPath: length; nesting", "xpath.MaxLength; xpath.MaxNesting"},
	{"XPath: steps; more for each node; for each byte", "xpath.baseSteps; xpath.stepsPerNode; xpath.stepsPerByte"},
	{"XPath: time", "wsrf.maxEvaluation"},
	{"A user's large reads", "wsrf.maxQueuedPerUser"},
	{"A large read's wait for its turn", "wsrf.maxWait"},
	{"A registration's content: size; nodes", "index.contentLimits.Bytes; index.contentLimits.Nodes"},
	{"A registration's lifetime", "index.MaxLifetime"},
	{"Another container's groups; their size; one of them",
		"index.maxRemoteGroups; index.maxRemoteBytes; index.maxSummaryBytes"},
	{"A poll of it: time; pages; one page", "index.pollTimeout; index.maxPages; index.replyLimits.Bytes"},

	// Notifications
	{"A subscription's lifetime", "notify.MaxLifetime"},
	{"A consumer's address; parameters; their size",
		"notify.MaxAddressBytes; services.maxConsumerParameters; services.maxConsumerParameterBytes"},
	{"Waiting messages of a subscription", "notify.MaxWaiting"},
	{"Messages from `GetMessages`; in a `Notify`", "notify.MaxFetch; notify.MaxBatch"},
	{"Pushes at once; to one address", "notify.maxPushes; notify.maxPushesPerAddress"},
	{"Time for a push", "notify.pushTimeout"},
	{"Failed pushes in a row", "notify.MaxAttempts"},

	// The gateway
	{"A user's running requests", "gateway.maxRequestsPerUser"},
	{"Everyone's", "gateway.maxRequests"},
	{"Time with no data moving", "gateway.stallTimeout"},
	{"One request", "groups.maxGatewayRequest"},
	{"The storage's time to connect; over HTTPS, to begin its answer", "egress.connectTimeout; webdav.answerTimeout"},
	{"Redirects; one entry of a listing", "webdav.maxRedirects; webdav.maxEntryBytes"},
	{"Lenders with idle connections to storage; connections for each", "webdav.maxPools; webdav.maxIdlePerPool"},
	{"The body of a PROPFIND", "gateway.propfindLimits.Bytes"},
	{"A path on storage", "backend.maxPathBytes"},
	{"Ranges in one request", "gateway.maxRanges"},
	{"Entries in a directory that is copied, or moved up on HTTPS storage; its size", "gateway.maxCopyEntries; gateway.maxCopyBytes"},
	{"Entries in a directory that is moved into another on HTTPS storage", "gateway.maxCheckedEntries"},
	{"Levels beneath a directory that is copied, or moved in those ways", "gateway.maxTreeDepth"},
	{"The pause after storage refuses a stored proxy with 401", "webdav.loginPause"},
	{"Time to remove the temporary files of a transfer that was cut", "gateway.lingerTime"},
	{"Time for a GridFTP login; for a reply", "gridftp.loginTimeout; gridftp.replyTimeout"},
	{"A line of a GridFTP reply or listing; a whole reply", "gridftp.maxLineBytes; gridftp.maxReplyBytes"},
	{"Attempts to list a GridFTP directory whose members keep vanishing", "gridftp.maxListingAttempts"},
	{"Symbolic links in a GridFTP path", "gridftp.maxLinks"},
	{"Idle GridFTP logins; those of one stored proxy at one server", "gridftp.maxIdleLogins; gridftp.maxIdlePerProxy"},
	{"A GridFTP login's idle time", "gridftp.maxIdleTime"},
	{"Its age", "gridftp.maxLoginAge"},

	// The console
	{"A form", "console.maxFormBytes"},
	{"A link's lifetime; a sign-in's", "auth.linkLifetime; auth.signInLifetime"},
	{"A user's links, and her sign-ins", "auth.maxSignIns"},
}
