package pages

import (
	"net/http"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

var messagePage = MustParse(files, "message.html")

// Message is a page that says one thing, and may offer ways to go on.
type Message struct {
	Status  int // 200 if zero
	Title   string
	Text    string
	Detail  string   // small print, such as an error code
	Actions []Action // the first is the primary one
}

// Action is a link, or with Post a button that submits Fields.
type Action struct {
	Label  string
	URL    string
	Post   bool
	Fields url.Values
}

// Render writes a whole reply.
func (m Message) Render(w http.ResponseWriter, look Look) {
	messagePage.Render(w, look, Page{Status: m.Status, Title: m.Title, Data: m})
}

// Sentence turns an error's description into text for a page.
func Sentence(description string) string {
	first, size := utf8.DecodeRuneInString(description)
	if word, _, _ := strings.Cut(description, " "); size == 0 || strings.Contains(word, "_") { // a parameter's name
		return description + "."
	}
	return string(unicode.ToUpper(first)) + description[size:] + "."
}
