// The server renders the page, so no text from a server or a request is ever handled here.
async function refresh() {
  const stale = document.getElementById("stale");
  try {
    // The address may have a user and password, which fetch refuses.
    const url = location.origin + location.pathname + location.search;
    const response = await fetch(url, { signal: AbortSignal.timeout(5000) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    document.querySelector("main").replaceChildren(...page.querySelector("main").childNodes);
    document.title = page.title;
    stale.hidden = true;
  } catch {
    stale.hidden = false;
  }
}

(async () => {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, 1000));
    // Leave the page alone while nobody looks, or somebody copies from it.
    if (!document.hidden && getSelection().isCollapsed) await refresh();
  }
})();
