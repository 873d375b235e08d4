namespace Kdbus.Linux;

/// <summary>A test of one 32-bit half of a system call's argument: the bits under the mask equal the value, or do not.</summary>
internal readonly record struct ArgumentTest(
    int Argument, uint Mask, uint Value, bool IsHighHalf = false, bool IsNegated = false);

/// <summary>Traps one system call when all the tests hold.</summary>
internal sealed record TrapRule(uint Architecture, uint Number, params ArgumentTest[] Tests);

/// <summary>Compiles rules to classic BPF, and installs them for this thread and all that it starts.</summary>
internal static unsafe class SeccompFilter
{
    private const ushort Load = 0x20;
    private const ushort And = 0x54;
    private const ushort JumpIfEqual = 0x15;
    private const ushort Return = 0x06;
    private const uint Notify = 0x7FC00000;
    private const uint Allow = 0x7FFF0000;
    private const int SetFilter = 1;
    private const int NoNewPrivileges = 38;

    // Three flags. NEW_LISTENER returns a listener. WAIT_KILLABLE_RECV lets only a fatal signal interrupt a call once the broker
    // has it, so that it never runs twice. SPEC_ALLOW leaves out the slow mitigation of speculation attacks, since this filter is
    // no sandbox.
    private const int FilterFlags = (1 << 3) | (1 << 5) | (1 << 2);

    public static SystemResult Install(IEnumerable<TrapRule> rules, out SeccompListener listener)
    {
        Instruction[] code = [.. rules.SelectMany(Compile), new(Return, 0, 0, Allow)];
        fixed (Instruction* start = code)
        {
            var program = new Program((ushort)code.Length, (nint)start);
            SystemResult result = TryInstall(&program, out listener);

            // Without CAP_SYS_ADMIN a filter needs no_new_privs, which keeps setuid programs from gaining privilege.
            if (result.Error == SystemError.AccessDenied && Libc.prctl(NoNewPrivileges, 1, 0, 0, 0) == 0)
                result = TryInstall(&program, out listener);
            return result;
        }
    }

    private static SystemResult TryInstall(Program* program, out SeccompListener listener)
    {
        var result = SystemResult.Of(
            Libc.syscall(X64.SeccompCall, SetFilter, FilterFlags, (nint)program, 0, 0, 0), out Descriptor descriptor);
        listener = new SeccompListener(descriptor);
        return result;
    }

    /// <summary>
    /// Compiles one rule: three instructions for each comparison, which skip the rest of the rule if it fails, then the trap.
    /// </summary>
    private static IEnumerable<Instruction> Compile(TrapRule rule)
    {
        (uint Offset, uint Mask, uint Value, bool IsNegated)[] comparisons =
        [
            (4, uint.MaxValue, rule.Architecture, false),
            (0, uint.MaxValue, rule.Number, false),
            .. rule.Tests.Select(test =>
                ((uint)(16 + (8 * test.Argument) + (test.IsHighHalf ? 4 : 0)), test.Mask, test.Value, test.IsNegated)),
        ];
        for (int i = 0; i < comparisons.Length; i++)
        {
            (uint offset, uint mask, uint value, bool isNegated) = comparisons[i];
            byte rest = (byte)((3 * (comparisons.Length - 1 - i)) + 1);
            yield return new Instruction(Load, 0, 0, offset);
            yield return new Instruction(And, 0, 0, mask);
            yield return isNegated ? new Instruction(JumpIfEqual, rest, 0, value) : new Instruction(JumpIfEqual, 0, rest, value);
        }
        yield return new Instruction(Return, 0, 0, Notify);
    }

    private readonly record struct Instruction(ushort Code, byte IfTrue, byte IfFalse, uint Operand);

    private readonly record struct Program(ushort Length, nint Instructions);
}
