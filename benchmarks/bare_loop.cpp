// The baseline for a virtual board: its compiled model, clocked and nothing else.
#include "model.h"

extern "C" __attribute__((visibility("default"))) void bare_loop(const Model* model, long cycles) {
    void* board = model->create(1);
    Inputs in;
    Outputs out;
    while (cycles--) model->cycle(board, 0, &in, &out);
    model->destroy(board);
}
