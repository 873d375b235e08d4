using System.Runtime.InteropServices;

namespace Kdbus.Comparison.Reporting;

internal static class Machine
{
    public static string Describe()
    {
        string[] cpu = File.ReadAllLines("/proc/cpuinfo");
        string model = Field(cpu, "model name") ?? $"{RuntimeInformation.OSArchitecture}";
        string kind = Field(cpu, "flags")?.Split(' ').Contains("hypervisor") == true ? "a virtual machine" : "a machine";
        return $"{kind} with {Environment.ProcessorCount} cores ({model}), Linux {Environment.OSVersion.Version.ToString(2)} "
            + $"and {RuntimeInformation.FrameworkDescription}";
    }

    private static string? Field(string[] lines, string name) =>
        lines.FirstOrDefault(line => line.StartsWith(name, StringComparison.Ordinal))?.Split(':', 2)[^1].Trim();
}
