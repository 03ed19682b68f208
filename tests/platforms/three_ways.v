// Three exported nodes on one bus. Node 0 leaves wb_sel out, node 1 ties it to 0, and node 2 uses it.
`timescale 1ns / 1ps

module three_ways(
    input clk, input rst, input stb, input we, input [3:0] sel, input [15:0] adr,
    input [31:0] dat_w, output [95:0] dat_r, output [2:0] ack
);
    `define PORTS(n) \
        .clk(clk), .rst(rst), .tick(), .now(), .synchronised(), .fault(), .steer(), .send0(8'd0), \
        .wb_cyc(stb), .wb_stb(stb), .wb_we(we), .wb_adr(adr), .wb_dat_w(dat_w), \
        .wb_dat_r(dat_r[32 * n +: 32]), .wb_ack(ack[n]), .tx0_valid(), .tx0_frame(), \
        .rx0_clk(clk), .rx0_valid(1'b0), .rx0_frame(9'd0), .rx0_corrupt(1'b0), \
        .receive0_data(), .receive0_valid(), .receive0_corrupt(), .receive0_running(), \
        .receive0_latency(), .receive0_starts()
    bittide_node_0 left_out(`PORTS(0));
    bittide_node_0 tied(`PORTS(1), .wb_sel(4'd0));
    bittide_node_0 driven(`PORTS(2), .wb_sel(sel));
endmodule
