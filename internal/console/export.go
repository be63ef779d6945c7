package console

import (
	"encoding/csv"
	"net/http"
	"regexp"
	"strconv"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/groups"
)

var exportHeader = []string{
	"loan", "started", "ends", "status", "kind", "use", "group", "lender", "borrower", "resource", "address",
	"serial", "method", "http_status", "bytes", "revoked", "revocation_reason",
}

// exportLedger writes every row that matches the filter, a page at a time.
func exportLedger(v *visit) error {
	filter, err := v.loanFilter()
	if err != nil {
		return err
	}
	page := groups.Page{Size: groups.MaxPageSize}
	loans, next, err := v.groups.Loans(v.ctx(), v.Caller, filter, page)
	if err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	v.w.Header().Set("Content-Disposition", `attachment; filename="gridshare-ledger-`+v.Now.UTC().Format(time.DateOnly)+`.csv"`)
	out, records := csv.NewWriter(v.w), [][]string{exportHeader}
	out.UseCRLF = true
	for err == nil {
		for _, loan := range loans {
			records = append(records, exportRecord(loan))
		}
		_ = http.NewResponseController(v.w).SetWriteDeadline(time.Now().Add(edge.ReplyTimeout)) // on a closed connection the write fails too
		if err = out.WriteAll(records); err == nil && next == "" {
			return nil
		} else if err == nil {
			records, page.After = nil, next
			loans, next, err = v.groups.Loans(v.ctx(), v.Caller, filter, page)
		}
	}
	v.console.Log.Warn("an export of the ledger broke off", "user", v.Caller.User, "error", err)
	panic(http.ErrAbortHandler) // break the download, so that a part is not mistaken for the whole ledger
}

func exportRecord(loan groups.LoanView) []string {
	var address, status, bytes string
	if loan.From.IsValid() {
		address = loan.From.String()
	}
	if loan.Kind() == access.LoanGateway && loan.HTTPStatus != 0 {
		status, bytes = strconv.Itoa(loan.HTTPStatus), strconv.FormatInt(loan.Bytes, 10)
	}
	record := []string{
		string(loan.ID), exportTime(loan.Started), exportTime(loan.Ends), string(loan.Status), string(loan.Kind()), string(loan.Use),
		string(loan.GroupName), loan.Lender.String(), loan.Borrower.String(), loan.Resource.String(), address,
		loan.Serial, loan.Method, status, bytes, exportTime(loan.Revoked), loan.RevocationReason,
	}
	for i, cell := range record {
		record[i] = escapeFormulas(cell)
	}
	return record
}

func exportTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// formula matches the start of a spreadsheet formula wherever a cell may begin. Where the comma is the decimal sign, spreadsheets split
// on semicolons instead, within our quotes too.
var formula = regexp.MustCompile(`(^|[;\t\r\n])([\s\p{Z}"]*[=+\-@＝＋－＠])`)

// escapeFormulas puts an apostrophe before whatever a spreadsheet would run.
func escapeFormulas(cell string) string {
	for formula.MatchString(cell) { // one match may hide the next
		cell = formula.ReplaceAllString(cell, "$1'$2")
	}
	return cell
}
