#!/bin/sh
# Builds the JAX-WS examples in the current directory. Run them as: java @classpath Share ...
# Needs Debian's default-jdk-headless, jaxws, libbcpkix-java and curl.
set -eu

mkdir -p src
for service in GroupManagerService DynamicGroupService DefaultIndexService DelegationService; do
  curl -sSf --cacert "$SSL_CERT_FILE" -o $service.wsdl "$GRIDSHARE_SERVER/wsrf/services/$service?basicWsdl"
  wsimport -quiet -Xnocompile -d src $service.wsdl
done

printf -- '-cp classes' >classpath
printf ':/usr/share/java/%s.jar' jaxws-rt bcprov bcutil bcpkix >>classpath
javac @classpath -proc:none -d classes "$(dirname "$0")"/*.java $(find src -name '*.java')
