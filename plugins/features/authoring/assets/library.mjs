// The conformance suite creates its own hosts, and a plugin can import the running fitout only through the loader.
export { createHost } from "fitout";
