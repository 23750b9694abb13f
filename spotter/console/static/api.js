const TIMEOUT_MS = 15000;

/** GET, or POST when there is a body. Throws an Error with a sentence and the `status`. */
export async function call(path, body) {
  let response;
  try {
    response = await fetch(path, {
      signal: AbortSignal.timeout(TIMEOUT_MS),
      ...(body && {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify(body),
      }),
    });
  } catch {
    throw new Error("spotter did not answer.");
  }
  if (response.ok) return response.json();
  const refusal = await response.json().catch(() => ({}));
  const message = refusal.error ?? `spotter answered with error ${response.status}.`;
  throw Object.assign(new Error(message), { status: response.status });
}

export const query = (fields) => new URLSearchParams(Object.entries(fields).filter(([, value]) => value));
export const audioUrl = (id) => `/api/audio/${encodeURIComponent(id)}`;
export const reportUrl = (id) => `/report/${encodeURIComponent(id)}`;
export const reviewUrl = (id) => `/api/reviews/${encodeURIComponent(id)}`;
export const incidentUrl = (id) => `/api/incidents/${encodeURIComponent(id)}`;
