// The access token stays in memory. The CSRF token outlives the page, and is of
// no use without the refresh cookie, which no script can read.
let accessToken;

const element = (id) => document.getElementById(id);

function show(status) {
  element("status").textContent = status;
  element("login").hidden = Boolean(accessToken);
  element("home").hidden = !accessToken;
}

async function post(path, headers) {
  const response = await fetch(path, { method: "POST", headers });
  const reply = await response.json();
  if (!response.ok) throw new Error(reply.why);
  return reply;
}

const withCookie = (path) => post(path, { "X-CSRFToken": localStorage.csrfToken });

function keep(tokens) {
  accessToken = tokens.accessToken;
  localStorage.csrfToken = tokens.csrfToken;
}

async function refresh() {
  keep(await withCookie("/auth/refresh/web"));
  return "Refreshed.";
}

async function share() {
  const once = await post("/auth/request?audience=files.download:read", { Authorization: `Bearer ${accessToken}` });
  element("link").href = `/api/files/download?token=${once.accessToken}`;
  element("link").hidden = false;
  return "The link works once, within 30 seconds.";
}

async function logout() {
  await withCookie("/auth/logout/web");
  accessToken = undefined;
  delete localStorage.csrfToken;
  return "Logged out.";
}

// A login by form leaves its tokens in the cookie authState.
async function start() {
  const state = document.cookie.match(/(?:^|; )authState=([^;]+)/);
  if (!state) return localStorage.csrfToken ? refresh() : "Please log in.";
  document.cookie = "authState=; Path=/; Max-Age=0";
  const tokens = JSON.parse(decodeURIComponent(state[1]));
  if (tokens["2fa"]) return "This page has no form for a second factor.";
  keep(tokens);
  return "Logged in.";
}

const run = (action) => action().then(show, (error) => show(`Failed: ${error.message}`));

for (const action of [refresh, share, logout]) element(action.name).onclick = () => run(action);
run(start);
