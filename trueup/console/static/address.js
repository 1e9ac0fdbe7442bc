// All of a page's state is in the address, so that any view can be bookmarked.

export function queryText(parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value !== "" && value != null);
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export function href(parts, parameters) {
  return `#/${parts.map(encodeURIComponent).join("/")}${queryText(parameters)}`;
}

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

export function here() {
  const [, path, query] = location.hash.match(/^#?([^?]*)(.*)$/s);
  return { parts: path.split("/").filter(Boolean).map(decoded), query: Object.fromEntries(new URLSearchParams(query)) };
}

/** This page with other parameters, from its first row. */
export function changed(parameters) {
  const { parts, query } = here();
  return href(parts, { ...query, offset: null, ...parameters });
}
