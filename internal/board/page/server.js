// Calls the board's server, with the token from the link.

/** Why a call failed: one of the server's codes, or "no-board" if it gave no answer. */
export class Failure extends Error {
  /**
   * @param {string} code
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** @param {unknown} error */
export function asFailure(error) {
  return error instanceof Failure ? error : new Failure("no-board", "'mcagent board' does not answer");
}

/**
 * @param {string} path
 * @param {RequestInit} options
 */
export async function call(path, options = {}) {
  const response = await fetch(`/api/${path}`, {
    signal: AbortSignal.timeout(30_000), ...options, headers: { Authorization: `Bearer ${location.hash.slice(1)}` },
  });
  if (response.ok) return response;
  /** @type {{error: {code: string, message: string}}} */
  const { error } = await response.json();
  throw new Failure(error.code, error.message);
}

/**
 * @param {string} path
 * @param {Record<string, string>} body
 */
export async function post(path, body = {}) {
  await (await call(path, { method: "POST", body: JSON.stringify(body) })).text();
}
