package resource

// What the clients of SRM and XRootD take besides a server and a path.

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

// srmServices are the paths at which SRM servers answer. Any other could be a second service, with other files.
var srmServices = []string{"", "srm/managerv1", "srm/managerv2", "srm/v2/server"}

// xrootdOptions change neither the file that is opened nor the credential. Many others do, such as xrdcl.unzip,
// xrd.gsiusrpxy, eos.lfn and authz, and each server may add its own.
var xrootdOptions = []string{
	"xrd.appname", "xrd.cc", "xrd.hostname", "xrd.info", "xrd.rn", "xrd.tz", "xrd.wantprot",
	"xrdcl.intent", "xrdcl.recover-reads", "xrdcl.recover-writes", "xrdcl.requuid",
	"cks.type", "eos.app", "filetype", "ofs.posc", "oss.asize", "oss.cgroup", "svcClass", "tried", "triedrc",
}

// optionName matches a name that an error may repeat. A token does not look like this.
var optionName = regexp.MustCompile(`^[a-z][a-z0-9._-]{0,23}=`)

// checkUser admits XRootD's login name, which is a label for the server's log: the credential says who is calling.
// Elsewhere a name selects an account, which may see other files.
func checkUser(scheme, user string) error {
	switch {
	case strings.Contains(user, ":"):
		return errors.New("has user info with a password, which has no place in a resource's name")
	case !isXRootD(scheme) || !only(user, letters+digits+"-._"):
		return errors.New("has user info: remove everything between :// and the host")
	}
	return nil
}

// applyQuery returns the path of the file that a path and its query name together.
func applyQuery(scheme, path, query string) (string, error) {
	switch {
	case scheme == "srm" && strings.HasPrefix(query, "SFN="):
		return siteFileName(path, strings.TrimPrefix(query, "SFN="))
	case isXRootD(scheme):
		return path, checkOptions(query)
	}
	return "", errors.New("has a query: remove it, or write %3F for a question mark in a name")
}

// siteFileName reads SRM's long form, srm://HOST:PORT/SERVICE?SFN=FILE.
func siteFileName(service, file string) (string, error) {
	switch {
	case file == "":
		return "", errors.New("has a query with no path after SFN=")
	case strings.ContainsAny(file, "?&") || strings.Contains(decodeFully(file), "SFN="):
		// Some clients end the name at an ampersand, and some servers do not.
		return "", errors.New("has a query with more than SFN=PATH: write %26 for an ampersand in a name")
	case !slices.Contains(srmServices, strings.Trim(service, "/")):
		return "", errors.New("has a query for an SRM service other than /srm/managerv1, /srm/managerv2 and /srm/v2/server")
	}
	return file, nil
}

func checkOptions(query string) error {
	for option := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(option, "=")
		if option == "" || slices.Contains(xrootdOptions, name) && (value == "" || only(value, letters+digits+"-._,:+/")) {
			continue
		}
		if !optionName.MatchString(option) {
			name = "an option"
		}
		return errors.New("has a query in which " + name + " may change the file or who opens it")
	}
	return nil
}

// nearest returns what a refused text names without its user info, options, fragment and "." segments, or the zero URL.
func nearest(text string) URL {
	scheme, rest, _ := strings.Cut(text, "://")
	authority, path, _ := strings.Cut(rest, "/")
	if len(text) > maxInput || strings.Contains(path, "@") { // a password may hold a slash
		return URL{}
	}
	rest, _, _ = strings.Cut(authority[strings.LastIndexByte(authority, '@')+1:]+"/"+path, "#")
	rest, query, _ := strings.Cut(rest, "?")
	if _, file, found := strings.Cut("&"+query, "&SFN="); found && strings.EqualFold(scheme, "srm") {
		if file, _, _ = strings.Cut(file, "&"); file == "" {
			return URL{}
		}
		server, _, _ := strings.Cut(rest, "/")
		rest = server + "/" + file
	}
	segments := slices.DeleteFunc(strings.Split(rest, "/"), func(segment string) bool { return segment == "." })
	u, err := parse(scheme + "://" + strings.Join(segments, "/"))
	if err != nil || strings.HasPrefix(rest, "./") {
		return URL{}
	}
	return u
}
