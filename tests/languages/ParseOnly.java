import com.sun.source.util.JavacTask;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.util.List;
import javax.tools.Diagnostic;
import javax.tools.DiagnosticListener;
import javax.tools.JavaFileObject;
import javax.tools.ToolProvider;

/** Runs javac's parser on the files named, and prints "file:line: message" for each error. */
class ParseOnly {
    public static void main(String[] names) throws Exception {
        DiagnosticListener<JavaFileObject> print = found -> {
            if (found.getKind() == Diagnostic.Kind.ERROR) {
                String file = Path.of(found.getSource().getName()).getFileName().toString();
                String message = found.getMessage(null).lines().findFirst().orElse("");
                System.out.println(file + ":" + found.getLineNumber() + ": " + message);
            }
        };
        var compiler = ToolProvider.getSystemJavaCompiler();
        var files = compiler.getStandardFileManager(print, null, StandardCharsets.UTF_8);
        var options = List.of("--release", "17", "-proc:none", "-Xmaxerrs", "1000000");
        var sources = files.getJavaFileObjects(names);
        ((JavacTask) compiler.getTask(null, files, print, options, null, sources)).parse();
    }
}
