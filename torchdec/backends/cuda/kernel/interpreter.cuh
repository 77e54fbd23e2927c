// Replaying any tape, whose layout is in `tape/tape.py`. All threads take the same case, so none waits for another.

HELPER void replay(const Run& run, Column x, Column outputs) {
  const Job& job = run.job;
  const auto held = [&](u32 number) -> double& { return run.room.tape_registers[number * job.threads + threadIdx.x]; };
  ROLLED for (int line = 0; line < job.tape_length; line++) {
    const int* code = job.tape_code + 5 * line;
    const int op = code[0], target = code[1], source = code[2];
    const double scale = job.tape_constants[2 * line], offset = job.tape_constants[2 * line + 1];
    switch (op) {
      case OP_OUTPUT: outputs[target] = held(source); break;
      case OP_INPUT: held(target) = snapped(job, x, source); break;
      case OP_PARAM: held(target) = param(run, source); break;
      case OP_CONSTANT: held(target) = offset; break;
      default: held(target) = operate(op, held(source), held(code[3]), held(code[4]), scale, offset);
    }
  }
}
