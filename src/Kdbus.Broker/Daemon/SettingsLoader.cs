using Kdbus.Broker.Configuration;
using Kdbus.Broker.DBus;
using Kdbus.Core.Rules;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Daemon;

/// <summary>Reads the configuration of a daemon, and turns it into the settings of its bus. Reading may block.</summary>
internal sealed class SettingsLoader(DaemonOptions options, ConfigurationWatcher watcher)
{
    public static void LogWarnings(Problems problems, ILogger log)
    {
        foreach (Problem problem in problems.All.Where(problem => !problem.IsFatal))
            log.ConfigurationProblem(problem.Origin, problem.Cause);
    }

    /// <summary>Reads the files, and watches them from then on. Returns null if one of the problems is fatal.</summary>
    public BusConfiguration? Read(Problems problems) => ConfigurationReader.Read(options.ConfigFile, problems, watcher);

    /// <summary>Reads the files again, and logs the warnings.</summary>
    /// <exception cref="IOException">The configuration is unusable.</exception>
    public DBusSettings Reload(ILogger log)
    {
        var problems = new Problems();
        BusConfiguration? configuration = Read(problems);
        watcher.ReportFailure(log);
        LogWarnings(problems, log);
        return configuration is null ? throw new IOException(problems.Fatal[0].ToString()) : SettingsOf(configuration);
    }

    public DBusSettings SettingsOf(BusConfiguration configuration) =>
        new(new BusRules(configuration.Policy), configuration.Limits)
        {
            Services = configuration.Services,
            ServiceHelper = configuration.ServiceHelper,
            UsesSystemd = options.UsesSystemd,
            IsSystemBus = configuration.IsSystemBus,
        };
}
