/** Returns a mock terminal that exposes the attached `input` and responds to prompts with `answers` in order. */
export function person(answers = []) {
  const terminal = {
    questions: [],
    input: undefined,
    size: () => ({ columns: 100, rows: 30 }),
    attach(input) {
      terminal.input = input;
      return () => (terminal.input = undefined);
    },
    ask: async (question) => answers[terminal.questions.push(question) - 1],
  };
  return terminal;
}
