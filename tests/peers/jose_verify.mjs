// Verifies JWTs with `jose`. Reads a JSON list of {token, jwk, now, options} on stdin and writes,
// for each, {header, claims, thumbprint} or {error}.
import { text } from "node:stream/consumers";
import { calculateJwkThumbprint, importJWK, jwtVerify } from "jose";

async function verify({ token, jwk, now, options }) {
  try {
    const key = await importJWK(jwk, "EdDSA");
    const checks = { algorithms: ["EdDSA"], currentDate: new Date(now * 1000), ...options };
    const { protectedHeader, payload } = await jwtVerify(token, key, checks);
    return { header: protectedHeader, claims: payload, thumbprint: await calculateJwkThumbprint(jwk) };
  } catch (error) {
    return { error: error.code ?? String(error) };
  }
}

const cases = JSON.parse(await text(process.stdin));
process.stdout.write(JSON.stringify(await Promise.all(cases.map(verify))));
