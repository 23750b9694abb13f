import { call } from "./api.js";
import { byId, submitted } from "./dom.js";

byId("login").onsubmit = submitted(async (credentials) => {
  try {
    await call("/api/login", credentials);
    location.replace("/");
  } catch (error) {
    byId("refusal").textContent = error.message;
  }
});
