// Requests to the service. Paths are relative, so that the pages also work under a proxy's prefix.

const KEY = "saddlepoint.key";
const RETRY_MS = 2000;

let keyInMemory = null;

/** A browser that blocks storage throws at the mere mention of it. */
function withStorage(action) {
  try {
    return action();
  } catch {
    return null;
  }
}

export const key = {
  get: () => keyInMemory ?? withStorage(() => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY)),
  set(secret, remember) {
    this.forget();
    keyInMemory = secret;
    withStorage(() => (remember ? localStorage : sessionStorage).setItem(KEY, secret));
  },
  forget() {
    keyInMemory = null;
    withStorage(() => [sessionStorage, localStorage].forEach((storage) => storage.removeItem(KEY)));
  },
};

/** Fires `unauthorized`, and `outage` with a message or, when it is over, with null. */
export const events = new EventTarget();

export class Refusal extends Error {
  constructor(status, detail, errors = []) {
    super(detail);
    Object.assign(this, { status, errors });
  }

  get mayPass() {
    return [0, 429, 502, 503, 504].includes(this.status);
  }
}

async function overNetwork(promise, signal) {
  try {
    return await promise;
  } catch {
    signal?.throwIfAborted();
    throw new Refusal(0, "The service does not answer.");
  }
}

async function request(path, { method, body, type, signal, secret }) {
  const bearer = secret ?? key.get();
  const headers = { ...(bearer && { Authorization: `Bearer ${bearer}` }), ...(type && { "Content-Type": type }) };
  const reply = await overNetwork(fetch(path, { method, body, headers, signal }), signal);
  if (reply.ok) return reply;
  const { detail, errors } = await reply.json().catch(() => ({}));
  if (reply.status === 401 && !secret) events.dispatchEvent(new Event("unauthorized"));
  throw new Refusal(reply.status, detail ?? `The service answered with status ${reply.status}.`, errors);
}

export async function json(path, options = {}) {
  return overNetwork((await request(path, options)).json(), options.signal);
}

/** The reply as a blob, or null once it proves longer than `most` bytes. */
export async function blob(path, { most = Infinity, signal } = {}) {
  const reply = await request(path, { signal });
  if (most === Infinity) return overNetwork(reply.blob(), signal);
  const reader = reply.body.getReader();
  const pieces = [];
  for (let size = 0; size <= most; size += pieces.at(-1).length) {
    const { done, value } = await overNetwork(reader.read(), signal);
    if (done) return new Blob(pieces);
    pieces.push(value);
  }
  await reader.cancel();
  return null;
}

export const post = (path, body, options) => json(path, { method: "POST", body, type: "application/json", ...options });
export const postFile = (path, file) => post(path, file, { type: "application/octet-stream" });
export const remove = (path) => request(path, { method: "DELETE" });
export const jobPath = (id, part = "") => `v1/jobs/${encodeURIComponent(id)}${part}`;
export const hasEnded = (job) => job.finished_at !== null;

/** A plain link could not carry the key. */
export async function download(path, name) {
  const href = URL.createObjectURL(await blob(path));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Ends early when the tab comes back into view. A hidden tab asks rarely. */
function pause(ms, signal) {
  return new Promise((resolve) => {
    const over = new AbortController();
    const end = () => resolve(over.abort());
    setTimeout(end, document.hidden ? Math.max(ms, 10_000) : ms);
    document.addEventListener("visibilitychange", end, { signal: over.signal });
    signal.addEventListener("abort", end, { signal: over.signal });
  });
}

/**
 * Calls `step`, which returns the milliseconds until its next call or null, and rides out a restart of the service.
 * Pages poll because a browser opens six connections to a host: a few tabs with event streams would take them all.
 */
export async function poll(step, signal) {
  const report = (detail) => events.dispatchEvent(new CustomEvent("outage", { detail }));
  for (;;) {
    let ms = RETRY_MS;
    try {
      ms = await step();
      report(null);
    } catch (error) {
      if (!error.mayPass) throw error;
      report(`${error.message} Trying again…`);
    }
    if (ms === null) return;
    await pause(ms, signal);
    signal.throwIfAborted();
  }
}

/** Calls `show(job, rows)` until the job has ended, and returns it. The rows end with the latest iteration. */
export async function follow(id, signal, show) {
  const rows = [];
  let job;
  let after = 0;
  let ms = 50;
  await poll(async () => {
    job = await json(jobPath(id), { signal }); // first, so that an ended job's history is whole
    const { history } = await json(jobPath(id, `/history?after=${after}`), { signal });
    for (const { sequence, iteration, seconds, method, objective, primal_residual, dual_residual, rho } of history) {
      while (rows.length && rows.at(-1).iteration >= iteration) rows.pop(); // a retry went back to a checkpoint
      rows.push({ iteration, seconds, method, objective, primal_residual, dual_residual, rho });
      after = sequence;
    }
    const isAhead = job.progress && job.progress.iteration > (rows.at(-1)?.iteration ?? 0);
    show(job, isAhead ? [...rows, job.progress] : rows);
    ms = Math.min(2 * ms, 500);
    return hasEnded(job) ? null : ms;
  }, signal);
  return job;
}
