using Kdbus.Comparison.DBusLoads;
using Kdbus.Comparison.Iceoryx;
using Kdbus.Comparison.Reporting;
using Kdbus.Comparison.Running;

namespace Kdbus.Comparison;

/// <summary>A set of figures that can be measured without the others.</summary>
internal enum Part
{
    /// <summary>The figures of <c>kdbus bench</c>.</summary>
    Suite,

    /// <summary>The figures of <c>kdbus bench --busy all</c>.</summary>
    Busy,

    /// <summary>An echo call on every contender.</summary>
    Echo,

    /// <summary>Stock D-Bus clients on the three bus programs.</summary>
    DBus,

    /// <summary>Data streams beside iceoryx.</summary>
    Iceoryx,
}

/// <summary>Takes figures and prints them. Unless the run is a quick one, it also writes them into the docs.</summary>
internal sealed class FigureWriter(string root, string kdbusPath, bool quick, CancellationToken stop)
{
    private string PerformancePage => Path.Combine(root, "docs", "performance.md");

    public void Measure(Part part)
    {
        if (!File.Exists(kdbusPath))
            throw new FileNotFoundException($"{kdbusPath} does not exist. Build it with make, or name it with --kdbus.");
        Console.Error.WriteLine($"Measuring: {part}");
        string note = Machine.Note($"make bench PARTS={part.ToString().ToLowerInvariant()}");
        Action<string> measure = part switch
        {
            Part.Suite => MeasureSuite,
            Part.Busy => MeasureBusy,
            Part.Echo => MeasureEcho,
            Part.DBus => MeasureDBusLoads,
            Part.Iceoryx => MeasureIceoryx,
            _ => throw new IOException($"There is no part {part}."),
        };
        measure(note);
    }

    /// <summary>Takes the figures of the flood and crowd tests from a file with their output.</summary>
    public void CopyLoadTests(string logPath)
    {
        foreach (string name in LoadTestReport.HeadersBySection.Keys)
        {
            string table = LoadTestReport.Table(name, File.ReadLines(logPath));
            Write(new PageSection(PerformancePage, name), $"{table}\n\n{Machine.Note("make bench-load")}");
        }
    }

    private void MeasureSuite(string note)
    {
        PageSection headline = new(Path.Combine(root, "README.md"), "speed"), machine = new(PerformancePage, "suite");
        (PageSection Section, SuiteRow[] Rows)[] tables =
            [.. SuiteTables.BySection.Select(table => (new PageSection(PerformancePage, table.Key), table.Value))];
        (PageSection Section, ShapeRow[] Rows)[] shapeTables =
            [.. ShapeTables.BySection.Select(table => (new PageSection(PerformancePage, table.Key), table.Value))];
        var report = new SuiteReport(SuiteRunner.Run(kdbusPath, quick));
        Write(headline, $"{report.Headline()}\n\n{report.Routes()}\n\n{note}");
        foreach ((PageSection section, ShapeRow[] rows) in shapeTables)
            Write(section, report.Shapes(rows));
        foreach ((PageSection section, SuiteRow[] rows) in tables)
            Write(section, report.Table(rows));
        Write(machine, note);
    }

    private void MeasureBusy(string note)
    {
        var section = new PageSection(PerformancePage, "busy");
        Write(section, $"{new SuiteReport(SuiteRunner.Run(kdbusPath, quick, "--busy", "all")).Busy()}\n\n{note}");
    }

    private void MeasureEcho(string note)
    {
        var section = new PageSection(PerformancePage, "echo");
        Results results = EchoComparison.Run(quick ? Schedule.Quick : Schedule.Full, kdbusPath, stop);
        Write(section, $"{EchoReport.Write(results)}\n\n{note}");
        if (!quick)
            PageSection.ReplaceFile(Path.Combine(root, "docs", SvgChart.FileName), SvgChart.Draw(results));
    }

    private void MeasureDBusLoads(string note)
    {
        var section = new PageSection(PerformancePage, "dbus");
        Write(section, $"{new DBusLoadComparison(kdbusPath, quick, stop).Run()}\n\n{note}");
    }

    private void MeasureIceoryx(string note)
    {
        var section = new PageSection(PerformancePage, "iceoryx");
        Write(section, $"{IceoryxComparison.Run(kdbusPath, quick, stop)}\n\n{note}");
    }

    private void Write(PageSection section, string text)
    {
        Console.WriteLine($"{text}\n");
        if (!quick)
            section.Replace(text);
    }
}
