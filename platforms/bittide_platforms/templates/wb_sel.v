  // wb_sel may be left open. It is then 0, which writes the whole word. Verilog-2005 has no
  // default value for an input, so two tools are given one in their own ways.
`ifdef VERILATOR
  input wire [3:0] wb_sel = 4'h0;
`else
  (* defaultvalue = 4'h0 *)
  input wire [3:0] wb_sel;
`endif
  // To a simulator with four states an open input is z, which this turns into 0.
  wire [3:0] {{ inside }} =
    {wb_sel[3] === 1'b1, wb_sel[2] === 1'b1, wb_sel[1] === 1'b1, wb_sel[0] === 1'b1};
