// Package caddyauth joins the issuer and the verifier to Caddy. It holds the
// app "oauth", one HTTP handler for each directive, and the "caddy oauth"
// commands. Its exported types are the JSON config.
//
// A handler comes to life in three steps:
//
//  1. Parsing turns Caddyfile lines into its fields, and reports every mistake
//     that the text alone shows, with file and line.
//  2. Provision resolves secrets, reads files and checks the rest. It is all
//     that "caddy validate" runs, so it writes nothing and fetches nothing.
//  3. The app's Start opens the database, starts the local issuers, and then
//     runs what the handlers have left with it. Caddy may serve before that is
//     over, so each request first asks the app whether it is ready.
package caddyauth
