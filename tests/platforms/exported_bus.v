// Writes to the nodes of three_ways.v, and prints what each then holds. It prints "FAIL" with the
// reason if the bus breaks a rule.
`timescale 1ns / 1ps

module exported_bus;
    parameter TRIM_ADDRESS = 0;

    reg clk = 0, rst = 1, stb = 0, we = 0;
    reg [3:0] sel = 0;
    reg [31:0] dat_w = 0;
    wire [95:0] dat_r;
    wire [2:0] ack;
    always #10 clk = !clk;

    three_ways nodes(
        .clk(clk), .rst(rst), .stb(stb), .we(we), .sel(sel), .adr(TRIM_ADDRESS[15:0]),
        .dat_w(dat_w), .dat_r(dat_r), .ack(ack)
    );

    always @(posedge clk) if (!rst) begin
        if (!stb && ack !== 0) $display("FAIL: ack without stb");
        if (ack === 7 && !we) $display("read %h %h %h", dat_r[31:0], dat_r[63:32], dat_r[95:64]);
    end

    task hold(input strobe, input write, input [3:0] bytes, input [31:0] word, input integer cycles);
        begin
            {stb, we, sel, dat_w} = {strobe, write, bytes, word};
            repeat (cycles) @(negedge clk);
        end
    endtask

    task write_and_read(input [3:0] bytes, input [31:0] word);
        begin
            hold(1, 1, bytes, word, 4);
            hold(1, 0, 0, 0, 4);
        end
    endtask

    integer held;
    initial begin
        hold(0, 0, 0, 0, 3);
        rst = 0;
        write_and_read(4'b1111, 32'h00112233);
        write_and_read(4'b0010, 32'h00445566);
        write_and_read(4'b0101, 32'h00778899);
        write_and_read(4'b0000, 32'h00123456);
        for (held = 1; held < 3; held = held + 1) begin
            hold(1, 1, 4'b1111, 32'h00010101, held);
            hold(0, 1, 4'b1111, 32'h00020202, 1);
        end
        hold(1, 0, 0, 0, 4);
        $finish;
    end
endmodule
