namespace Kdbus.Linux;

/// <summary>Settings of the running system, read once so that routing never has to.</summary>
internal sealed class KernelSettings
{
    private readonly bool _hidesProcesses;
    private readonly uint _exemptGroup;

    public KernelSettings()
    {
        Files.Open(Files.WorkingDirectory, "/proc", OpenFlags.PathOnly, out Descriptor root).OrThrow("open /proc");
        using var proc = new ProcDirectory(root);
        OverflowUser = proc.ReadNumber("sys/kernel/overflowuid"u8) ?? 65534;
        OverflowGroup = proc.ReadNumber("sys/kernel/overflowgid"u8) ?? 65534;
        LastCapability = proc.ReadNumber("sys/kernel/cap_last_cap"u8) ?? 40;
        MachineId = ReadMachineId(proc, "/var/lib/dbus/machine-id"u8) ?? ReadMachineId(proc, "/etc/machine-id"u8);

        string[] options = File.ReadLines("/proc/self/mounts").Select(line => line.Split(' '))
            .LastOrDefault(mount => mount is [_, "/proc", "proc", _, ..])?[3].Split(',') ?? [];
        _hidesProcesses = options.Any(option => option.StartsWith("hidepid=", StringComparison.Ordinal));
        string? groupOption = options.FirstOrDefault(option => option.StartsWith("gid=", StringComparison.Ordinal));
        _ = uint.TryParse(groupOption?[4..], out _exemptGroup);
    }

    public uint OverflowUser { get; }

    public uint OverflowGroup { get; }

    public uint LastCapability { get; }

    public string? MachineId { get; }

    public bool HidesProcessesFrom(uint group) => _hidesProcesses && group != _exemptGroup;

    private static string? ReadMachineId(ProcDirectory anywhere, ReadOnlySpan<byte> path) =>
        System.Text.Encoding.ASCII.GetString(anywhere.ReadLine(path, stackalloc byte[64])) is { Length: 32 } id
        && id.All(char.IsAsciiHexDigit)
            ? id
            : null;
}
