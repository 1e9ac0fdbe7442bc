import { queryText } from "./address.js";

const ASK_AGAIN_MS = 250;

export class Refusal extends Error {
  constructor(status, details) {
    super(details.error);
    Object.assign(this, { status, details });
  }
}

export function apiUrl(parts, parameters) {
  return `api/${parts.map(encodeURIComponent).join("/")}${queryText(parameters)}`;
}

/** Asks until the answer is there. The server says 202 while it loads something in the background. */
export async function ask(parts, parameters, { signal, onLoading, headers } = {}) {
  for (;;) {
    let response, answer;
    try {
      response = await fetch(apiUrl(parts, parameters), { signal, headers });
      answer = await response.json();
    } catch {
      throw new Refusal(0, { error: "The console does not answer. Is trueup console still running?" });
    }
    if (response.status === 200) return answer;
    if (response.status !== 202) throw new Refusal(response.status, answer);
    onLoading?.(answer);
    await new Promise((resolve) => setTimeout(resolve, ASK_AGAIN_MS));
  }
}
