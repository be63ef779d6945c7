#!/bin/sh
# Builds the Axis 1 example in the current directory. Run it as: java @classpath Borrow ...
# Needs Debian's default-jdk-headless, libaxis-java, libbcpkix-java and curl.
set -eu

printf -- '-cp classes' >classpath
printf ':/usr/share/java/%s.jar' axis axis-jaxrpc axis-saaj wsdl4j commons-discovery commons-logging javax.activation \
  javax.mail bcprov bcutil bcpkix >>classpath

for service in GroupManagerService DynamicGroupService; do
  curl -sSf --cacert "$SSL_CERT_FILE" -o $service.wsdl "$GRIDSHARE_SERVER/wsrf/services/$service?singleWsdl"
  java @classpath org.apache.axis.wsdl.WSDL2Java -o src $service.wsdl
done

here=$(dirname "$0")
javac @classpath -proc:none -nowarn -d classes "$here/Borrow.java" "$here/../java/Credential.java" $(find src -name '*.java')
