//! A program is plain data, so the VM must not trust it.

use retroframe_compiler::bytecode::{Op, Operand, Reg};
use retroframe_compiler::{Mode, Request, compile};
use retroframe_vm::{CORE, Runtime};

#[test]
fn a_damaged_program_gets_no_runtime() {
    let request = Request { core: CORE, prelude: "", name: "test", text: "return 1", inputs: &[], mode: Mode::Program };
    let mut program = compile(&request).unwrap().program;
    assert!(Runtime::new(program.clone(), None).is_ok());
    program.codes[program.main.unwrap().index()].ops[0] = Op::Return { values: [Operand::Keep(Reg(1 << 30))].into() };
    assert_eq!(Runtime::new(program, None).err().as_deref(), Some("in `main`, at instruction 0: no such register"));
}
