package userfile

import (
	"encoding/csv"
	"flag"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// TestMain fixes the seed, unless -rapid.seed gives another.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}

// However a sheet is saved, the same users come back.
func TestSavedSheetsReadBack(t *testing.T) {
	text := rapid.StringMatching(`[a-zø=<#"',;|:][a-zø =<#"',;|:]{6,12}[a-zø"',;|:]`)
	list := rapid.SliceOfNDistinct(rapid.StringMatching(`[a-z]{1,5}`), 1, 3, rapid.ID)
	rapid.Check(t, func(t *rapid.T) {
		var file strings.Builder
		sheet := csv.NewWriter(&file)
		sheet.Comma = rapid.SampledFrom([]rune(separators)).Draw(t, "separator")
		sheet.UseCRLF = rapid.Bool().Draw(t, "CRLF")
		order := rapid.Permutation([]int{0, 1, 2, 3, 4, 5}).Draw(t, "order")
		line := 0
		write := func(cells ...string) {
			ordered := make([]string, len(order))
			for i, cell := range cells {
				ordered[order[i]] = cell
			}
			_ = sheet.Write(ordered) // A strings.Builder does not fail.
			line++
		}

		if rapid.Bool().Draw(t, "titled") {
			write(text.Draw(t, "title"))
		}
		write("Username", "NAME", "password", "Roles", "groups", "team")
		var want []Row
		for i := range rapid.IntRange(1, 5).Draw(t, "users") {
			if rapid.Bool().Draw(t, "gap") {
				write()
			}
			row := Row{
				Line: line + 1, Username: fmt.Sprint(text.Draw(t, "username"), i),
				Name: text.Draw(t, "name"), Password: text.Draw(t, "password"),
				Roles: list.Draw(t, "roles"), Groups: list.Draw(t, "groups"),
				Claims: map[string]string{"team": text.Draw(t, "team")},
			}
			divider := rapid.SampledFrom([]string{",", ", ", ";", "|"}).Draw(t, "divider")
			write(row.Username, row.Name, row.Password, strings.Join(row.Roles, divider), strings.Join(row.Groups, divider), row.Claims["team"])
			want = append(want, row)
		}
		sheet.Flush()

		saved := rapid.SampledFrom([]string{file.String(), "\ufeff" + file.String(), utf16(file.String())}).Draw(t, "saved")
		if got, err := Parse([]byte(saved)); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v\nwant %+v", got, err, want)
		}
	})
}
