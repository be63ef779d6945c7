package pkcs12

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha1"
	"crypto/x509"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/cryptobyte/asn1"
	peer "software.sslmate.com/src/go-pkcs12"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	testKey  = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	keyDER   = must(x509.MarshalPKCS8PrivateKey(testKey))
	certDER  = must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, testKey.Public(), testKey))
	onePair  = Contents{Certificates: [][]byte{certDER}, Keys: [][]byte{keyDER}}
	encoders = map[string]*peer.Encoder{"RC2": peer.LegacyRC2, "3DES": peer.LegacyDES, "AES": peer.Modern2023, "PBMAC1": peer.Modern2026}
)

func encoded(encoder *peer.Encoder, password string) []byte {
	return must(encoder.WithIterations(3).Encode(testKey, must(x509.ParseCertificate(certDER)), nil, password))
}

// These write BER at its loosest: every length is open, and every string is in nested pieces.

func open(tag byte, parts ...[]byte) []byte {
	return slices.Concat([]byte{tag, 0x80}, slices.Concat(parts...), []byte{0, 0})
}

func sequence(parts ...[]byte) []byte { return open(0x30, parts...) }

func primitive(tag asn1.Tag, content ...byte) []byte {
	return element{tag: tag, content: content}.der()
}

func pieces(tag byte, content []byte) []byte {
	half := len(content) / 2
	return open(tag, primitive(asn1.OCTET_STRING, content[:half]...), open(0x24, primitive(asn1.OCTET_STRING, content[half:]...)))
}

func oid(dotted string) []byte {
	return primitive(asn1.OBJECT_IDENTIFIER, must(must(x509.ParseOID(dotted)).MarshalBinary())...)
}

func typed(kind string, value []byte, more ...[]byte) []byte {
	return sequence(oid(kind), open(0xa0, value), slices.Concat(more...))
}

func encrypted(password string, plain []byte) (algorithm, ciphertext []byte) {
	salt, iv := []byte("salt"), make([]byte, aes.BlockSize)
	padding := aes.BlockSize - len(plain)%aes.BlockSize
	ciphertext = slices.Concat(plain, bytes.Repeat([]byte{byte(padding)}, padding))
	block := must(aes.NewCipher(must(pbkdf2.Key(sha1.New, password, salt, 2, 16))))
	cipher.NewCBCEncrypter(block, iv).CryptBlocks(ciphertext, ciphertext)
	derivation := sequence(oid(oidPBKDF2), sequence(pieces(0x24, salt), primitive(asn1.INTEGER, 2)))
	return sequence(oid(oidPBES2), sequence(derivation, sequence(oid("2.16.840.1.101.3.4.1.2"), pieces(0x24, iv)))), ciphertext
}

// looseFile holds the key twice and the certificate once, in three safes. A nil macKey leaves out the MAC.
func looseFile(password string, macKey []byte) []byte {
	key := must(parseBER(keyDER))
	looseKey := sequence(key.at(0).der(), key.at(1).der(), pieces(0x24, key.at(2).octets()))
	friendlyName := open(0x31, sequence(oid("1.2.840.113549.1.9.20"), open(0x31, primitive(30, 0, 'A'))))
	algorithm, ciphertext := encrypted(password, looseKey)
	keyBags := sequence(typed(oidEncryptedKeyBag, sequence(algorithm, pieces(0x24, ciphertext)), friendlyName))
	algorithm, ciphertext = encrypted(password, sequence(
		typed("1.2.840.113549.1.12.10.1.4", sequence()), // a CRL
		typed(oidNestedBags, sequence(typed(oidCertBag, typed(oidX509Certificate, pieces(0x24, certDER)), friendlyName))),
	))
	safes := sequence(
		typed(oidData, pieces(0x24, keyBags)),
		typed(oidEncryptedData, sequence(primitive(asn1.INTEGER, 0), sequence(oid(oidData), algorithm, pieces(0xa0, ciphertext)))),
		typed(oidData, pieces(0x24, sequence(typed(oidKeyBag, looseKey)))),
	)
	var mac []byte
	if macKey != nil {
		sum := hmac.New(sha1.New, macKey)
		sum.Write(safes)
		mac = sequence(sequence(sequence(oid("1.3.14.3.2.26")), pieces(0x24, sum.Sum(nil))), pieces(0x24, []byte("salt")))
	}
	return sequence(primitive(asn1.INTEGER, 3), typed(oidData, pieces(0x24, safes)), mac)
}

func macKeyOf(widePassword string) []byte {
	d := decoder{widePassword: []byte(widePassword), iterationsLeft: 1}
	return must(d.deriveLegacy(sha1.New, forMAC, []byte("salt"), 1, sha1.Size))
}

func TestReadsWhatAnotherLibraryWrites(t *testing.T) {
	t.Parallel()
	for name, encoder := range encoders {
		for _, password := range []string{"", "sesame", "sésame 芝麻", string(bytes.Repeat([]byte("long"), 40))} {
			file := encoded(encoder, password)
			assert.True(t, Is(file))
			found, err := Decode(file, []byte(password))
			require.NoError(t, err, name)
			assert.Equal(t, onePair, found, name)
			_, err = Decode(file, []byte("guess"))
			require.ErrorIs(t, err, ErrWrongPassword, name)
		}
	}
	assert.False(t, Is(keyDER) || Is(certDER) || Is([]byte("0\xff")))
}

func TestReadsBERAtEveryDepthWithEachSpellingOfThePassword(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		password string
		macKey   []byte
	}{
		"ASCII":                 {"ab", macKeyOf("\x00a\x00b\x00\x00")},
		"empty":                 {"", macKeyOf("\x00\x00")},
		"empty, unterminated":   {"", macKeyOf("")},
		"beyond 16 bits":        {"🔑", macKeyOf("\xd8\x3d\xdd\x11\x00\x00")},
		"widened byte for byte": {"é", macKeyOf("\x00\xc3\x00\xa9\x00\x00")},
		"typed in Latin-1":      {"\xe9", macKeyOf("\x00\xe9\x00\x00")},
		"no MAC":                {"ab", nil},
	} {
		file := looseFile(c.password, c.macKey)
		assert.True(t, Is(file))
		found, err := Decode(file, []byte(c.password))
		require.NoError(t, err, name)
		assert.Equal(t, Contents{Certificates: onePair.Certificates, Keys: [][]byte{keyDER, keyDER}}, found, name)
		_, err = Decode(file, []byte("guess"))
		require.ErrorIs(t, err, ErrWrongPassword, name)
	}
}

func TestRefusesDamageAndExcess(t *testing.T) {
	t.Parallel()
	file := looseFile("", macKeyOf(""))
	for length := range file {
		_, err := Decode(file[:length], nil)
		require.ErrorIs(t, err, ErrDamaged, length)
	}
	_, err := Decode(bytes.Replace(file, []byte{0, 'A'}, []byte{0, 'B'}, 1), nil)
	require.ErrorIs(t, err, ErrWrongPassword, "the MAC covers even a friendly name")
	_, err = Decode(looseFile("other", macKeyOf("")), nil)
	require.ErrorIs(t, err, errDecryption)
	_, err = decode(file, nil, 5)
	require.ErrorIs(t, err, errTooCostly, "the parts share one allowance")
	_, err = decode(file, nil, 6)
	require.NoError(t, err)

	nested := sequence()
	for range maxDepth - 1 {
		nested = sequence(nested)
	}
	nulls := bytes.Repeat([]byte{5, 0}, maxElements-1)
	for _, largest := range [][]byte{nested, sequence(nulls)} {
		_, err = parseBER(largest)
		require.NoError(t, err)
		_, err = parseBER(sequence(largest))
		require.ErrorIs(t, err, ErrDamaged)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(looseFile("", nil))
	f.Add(looseFile("", macKeyOf("")))
	f.Add(must(peer.Passwordless.Encode(testKey, must(x509.ParseCertificate(certDER)), nil, "")))
	for _, encoder := range encoders {
		f.Add(encoded(encoder, ""))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		found, err := decode(data, nil, 100)
		tree, malformed := parseBER(data)
		if malformed != nil {
			require.ErrorIs(t, err, ErrDamaged)
			return
		}
		if err == nil {
			again, err := decode(tree.der(), nil, 100)
			require.NoError(t, err)
			require.Equal(t, found, again, "the outer encoding must not matter")
		}
	})
}
