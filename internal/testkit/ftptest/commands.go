package ftptest

import (
	"crypto/md5"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"hash/adler32"
	"io"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
)

func handlers() map[string]Handler {
	return map[string]Handler{
		"USER": fixed("331 Password required"), "PASS": fixed("230 Logged in"),
		"TYPE": fixed("200 OK"), "DCAU": fixed("200 OK"), "PBSZ": fixed("200 OK"), "PROT": fixed("200 OK"),
		"FEAT": fixed("211-Extensions\r\n MLSR\r\n MLST Type*;Size*;Modify*;UNIX.slink*;X.count;\r\n211 End."),
		"OPTS": (*Conn).opts, "DCSC": (*Conn).dcsc, "PASV": (*Conn).pasv,
		"MLST": (*Conn).mlst, "MLSD": (*Conn).mlsd, "MLSR": (*Conn).mlsr,
		"RETR": (*Conn).retr, "ERET": (*Conn).eret, "STOR": (*Conn).stor, "CKSM": (*Conn).cksm,
		"MKD":  func(c *Conn, path string) { c.end("257 Created", os.Mkdir(path, 0o755)) },
		"RMD":  (*Conn).remove,
		"DELE": (*Conn).remove,
		"RNFR": func(c *Conn, path string) { c.renameFrom = path; c.Reply("350 Send RNTO") },
		"RNTO": func(c *Conn, path string) { c.end("250 OK", os.Rename(c.renameFrom, path)) },
	}
}

func (c *Conn) end(success string, err error) {
	if !c.failed(err) {
		c.Reply(success)
	}
}

func (c *Conn) failed(err error) bool {
	if err != nil {
		c.Reply(fmt.Sprintf("550-Command failed\r\n550-%v\r\n550 End.", err))
	}
	return err != nil
}

func (c *Conn) remove(path string) { c.end("250 OK", os.Remove(path)) }

func (c *Conn) opts(options string) {
	c.sizesOnly = !strings.Contains(options, "Type")
	c.Reply("200 OK")
}

func (c *Conn) dcsc(argument string) {
	blob, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(argument, "P "))
	pair, err := tls.X509KeyPair(blob, blob)
	c.DataTLS = &tls.Config{Certificates: []tls.Certificate{pair}, ClientAuth: tls.RequireAnyClientCert}
	c.end("250 OK", err)
}

func (c *Conn) stopListening() {
	if c.passive != nil {
		c.passive.Close()
	}
}

func (c *Conn) pasv(string) {
	c.stopListening()
	var err error
	if c.passive, err = net.Listen("tcp4", "127.0.0.1:0"); !c.failed(err) {
		port := c.passive.Addr().(*net.TCPAddr).Port
		c.Reply(fmt.Sprintf("227 Entering Passive Mode (127,0,0,1,%d,%d)", port>>8, port&0xff))
	}
}

// Transfer accepts the data connection, says 150, has move use it, and closes it. The last reply is the caller's.
func (c *Conn) Transfer(move func(data net.Conn) error) error {
	data, err := c.passive.Accept()
	if err != nil {
		return err
	}
	if c.DataTLS != nil {
		secured := tls.Server(data, c.DataTLS)
		data, err = secured, secured.Handshake()
	}
	defer data.Close()
	if err != nil {
		return err
	}
	c.Reply("150 Beginning transfer")
	return move(data)
}

// Send makes a whole transfer of some text, and ends it with the given reply.
func (c *Conn) Send(text, reply string) {
	c.end(reply, c.Transfer(func(data net.Conn) error {
		_, err := io.WriteString(data, text)
		return err
	}))
}

const complete = "226 Transfer complete"

func (c *Conn) retr(path string) {
	if content, err := os.ReadFile(path); !c.failed(err) {
		c.Send(string(content), complete)
	}
}

func (c *Conn) eret(argument string) {
	var offset, length int
	_, _ = fmt.Sscanf(argument, "P %d %d", &offset, &length) // what is malformed gets no bytes
	_, path, _ := strings.Cut(argument, "/")
	if content, err := os.ReadFile("/" + path); !c.failed(err) {
		c.Send(string(content[min(offset, len(content)):min(offset+length, len(content))]), complete)
	}
}

func (c *Conn) stor(path string) {
	file, err := os.Create(path)
	if c.failed(err) {
		return
	}
	defer file.Close()
	c.end(complete, c.Transfer(func(data net.Conn) error {
		_, err := io.Copy(file, data)
		return err
	}))
}

func (c *Conn) cksm(argument string) {
	algorithm, path, _ := strings.Cut(argument, " 0 -1 ")
	content, err := os.ReadFile(path)
	switch algorithm {
	case "ADLER32":
		c.end(fmt.Sprintf("213 %x", adler32.Checksum(content)), err)
	case "MD5":
		c.end(fmt.Sprintf("213 %x", md5.Sum(content)), err)
	default:
		c.Reply("500 Unknown checksum algorithm requested.")
	}
}

// facts describes what stat finds at a path.
func (c *Conn) facts(path string, stat func(string) (fs.FileInfo, error)) (string, error) {
	info, err := stat(path)
	if err != nil {
		return "", err
	}
	if c.sizesOnly {
		return fmt.Sprintf("Size=%d;", info.Size()), nil
	}
	kind := map[fs.FileMode]string{
		0: "file", fs.ModeDir: "dir", fs.ModeSymlink: "slink", fs.ModeNamedPipe: "OS.unix=pipe",
	}[info.Mode().Type()]
	facts := fmt.Sprintf("Type=%s;Size=%d;Modify=%s;", kind, info.Size(), info.ModTime().UTC().Format("20060102150405"))
	if target, err := os.Readlink(path); err == nil {
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			target = resolved
		}
		facts += "UNIX.slink=" + url.PathEscape(target) + ";"
	}
	return facts, nil
}

func (c *Conn) mlst(path string) {
	facts, err := c.facts(path, os.Stat)
	c.end(fmt.Sprintf("250-status of %s\r\n %s %[1]s\r\n250 End.", path, facts), err)
}

// mlsd escapes no name, and counts the links that lead nowhere but leaves them out.
func (c *Conn) mlsd(path string) {
	members, err := os.ReadDir(path)
	if c.failed(err) {
		return
	}
	var listing strings.Builder
	if !c.sizesOnly {
		fmt.Fprintf(&listing, "Type=cdir;X.count=%d; .\r\nType=pdir; ..\r\n", len(members)+2)
	}
	for _, member := range members {
		if facts, err := c.facts(filepath.Join(path, member.Name()), os.Stat); err == nil {
			fmt.Fprintf(&listing, "%s %s\r\n", facts, member.Name())
		}
	}
	c.Send(listing.String(), complete)
}

// mlsr lists a tree one directory after another, and follows no link.
func (c *Conn) mlsr(path string) {
	top, err := c.facts(path, os.Lstat)
	if c.failed(err) {
		return
	}
	listing := top + " .\r\n"
	for waiting := []string{""}; len(waiting) > 0; waiting = waiting[1:] {
		members, _ := os.ReadDir(filepath.Join(path, waiting[0])) // none in a file
		for _, member := range members {
			name := filepath.Join(waiting[0], member.Name())
			facts, _ := c.facts(filepath.Join(path, name), os.Lstat)
			listing += facts + " " + name + "\r\n"
			if member.IsDir() {
				waiting = append(waiting, name)
			}
		}
	}
	c.Send(listing, complete)
}
