using System.Runtime.InteropServices;

namespace Kdbus.Comparison.Reporting;

/// <summary>The hardware and software that a figure was measured on.</summary>
internal static class Machine
{
    /// <summary>The sentence that goes with each set of figures.</summary>
    public static string Note(string command) => $"Measured by `{command}` on {MarkdownTable.Escape(Describe())}.";

    private static string Describe()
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
