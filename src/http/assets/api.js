// Requests to the router.

const PATIENCE_MS = 5000;

// The router has understood the request, and says what is wrong with it.
class Refusal extends Error {}

// The requests for one showing of a view, which are given up together.
class Requests {
  #controller = new AbortController();

  cancel() {
    this.#controller.abort();
  }

  async get(path, parameters = {}) {
    const response = await fetch(`api/${path}${queryString(parameters)}`, {signal: this.#controller.signal});
    if ([400, 404, 431].includes(response.status)) throw new Refusal((await response.text()).trim());
    if (!response.ok) throw new Error(`HTTP status ${response.status}`, {cause: response.status});
    return response.json();
  }

  async sessions(parameters) {
    return (await this.get("sessions", parameters)).sessions;
  }

  // This costs the router nothing, so one that takes long over it hangs.
  async status() {
    const timer = setTimeout(() => this.cancel(), PATIENCE_MS);
    return this.get("status").finally(() => clearTimeout(timer));
  }

  // A search of a large table may take long. It is awaited for as long as the router shows signs of life.
  async whileAlive(answer) {
    const pause = () => new Promise(resolve => setTimeout(resolve, PATIENCE_MS, false));
    while (!await Promise.race([answer.then(() => true), pause()])) await this.status();
    return answer;
  }
}
