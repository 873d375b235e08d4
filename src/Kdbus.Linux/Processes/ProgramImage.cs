namespace Kdbus.Linux;

/// <summary>
/// Identifies one run of a program, to detect that a process has called exec. Exec puts code and stack at new random addresses,
/// and a process cannot turn that off for a program that gains privilege.
/// </summary>
internal readonly record struct ProgramImage(ulong StartTime, ulong CodeAddress, ulong StackAddress)
{
    private const int StartTimeField = 22;
    private const int CodeField = 26;
    private const int StackField = 28;

    /// <summary>
    /// Whether the addresses could be read. The kernel shows the addresses only to those who may trace the process.
    /// </summary>
    public bool IsKnown => StackAddress != 0;

    public static ProgramImage Of(ProcDirectory process) => Parse(process.Read("stat"u8, stackalloc byte[1024]));

    /// <summary>Reads the text of a <c>stat</c> file. That of a thread has the thread's own start time.</summary>
    public static ProgramImage Parse(ReadOnlySpan<byte> stat)
    {
        // The second field is the name, in parentheses, and may itself hold anything.
        ReadOnlySpan<byte> fields = stat[(stat.LastIndexOf((byte)')') + 1)..];
        ProgramImage image = default;
        int number = 2;
        foreach (Range field in fields.Split((byte)' '))
        {
            image = number++ switch
            {
                StartTimeField => image with { StartTime = new ProcNumbers(fields[field]).Next() },
                CodeField => image with { CodeAddress = new ProcNumbers(fields[field]).Next() },
                StackField => image with { StackAddress = new ProcNumbers(fields[field]).Next() },
                _ => image,
            };
            if (number > StackField)
                break;
        }
        return image;
    }
}
