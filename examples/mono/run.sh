#!/bin/sh
# Runs Borrow.exe with the caller's proxy. Mono reads only PKCS#12, and only with the old ciphers.
set -eu
umask 077
trap 'rm -f proxy.p12' EXIT
openssl pkcs12 -export -in "$X509_USER_PROXY" -out proxy.p12 -passout pass:proxy \
  -keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1
XDG_CONFIG_HOME=$PWD mono Borrow.exe "$@"
