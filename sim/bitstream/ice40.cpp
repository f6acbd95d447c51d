// Runs the Verilog of an iCE40 bitstream. Its argument is the clock in Hz, and `uart.h` has the dialogue.

#include <cstdlib>

#include "Vtop.h"
#include "uart.h"
#include "verilated.h"

int main(int argc, char** argv) {
    if (argc != 2) return 2;
    VerilatedContext context;
    context.threads(1);
    Vtop top{&context};
    serve(std::atoll(argv[1]), [&top](bool rx) {
        top.clk = 0;
        top.eval();
        top.rx = rx;
        top.clk = 1;
        top.eval();
        return top.tx;
    });
}
